import _thread
import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from problems import linear_data
from sklearn_lrisk import SpectralRiskRegressor
from sklearn_lrisk.solvers import LSVRG, SGD, SRDA

solvers = pytest.mark.parametrize("solver", [LSVRG, SGD, SRDA])


@solvers
@pytest.mark.parametrize("rate", [30, 1e300])
def test_a_given_rate_that_diverges_says_so(solver, rate):
    model = SpectralRiskRegressor(solver=solver(rate), alpha=1e-3, random_state=0)
    with pytest.raises(ValueError, match=r"diverged.*learning_rate"):
        model.fit(*linear_data("squared", n=200))


@solvers
def test_draws_from_its_own_seeded_stream(solver):
    def fit(seed):
        model = SpectralRiskRegressor(solver=solver(), max_iter=2, random_state=seed)
        with pytest.warns(ConvergenceWarning, match="in 2 iterations"):
            return model.fit(*linear_data("squared", n=200)).coef_

    state = np.random.get_state()
    assert_array_equal(fit(0), fit(0))
    assert not np.array_equal(fit(0), fit(1))
    assert_array_equal(np.random.get_state()[1], state[1])


@solvers
def test_answers_ctrl_c(solver):
    X, y = linear_data("squared", n=5000)
    model = SpectralRiskRegressor(solver=solver(), tol=0, max_iter=10_000)
    timer = threading.Timer(0.1, _thread.interrupt_main)
    # A background job starts with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            model.fit(X, y)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (LSVRG(learning_rate=0), "learning_rate"),
        (LSVRG(epoch_length=0), "epoch_length"),
        (LSVRG(checkpoint_probability=2), "checkpoint_probability"),
        (LSVRG(sampling="cyclic"), "sampling"),
        (LSVRG(weight_update="none"), "weight_update"),
        (SGD(batch_size=1.5), "batch_size"),
        (SGD(schedule="cosine"), "schedule"),
        (SGD(average="yes"), "average"),
        (SGD(schedule="optimal"), "alpha > 0"),
        (SRDA(learning_rate="fast"), "learning_rate"),
    ],
)
def test_rejects(solver, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor(solver=solver, alpha=0).fit(*linear_data("squared"))
