"""Arrays that do not fit together are an error, never a read out of bounds."""

import numpy as np
import pytest

from sklearn_lrisk._kernels import (
    assignment,
    barrier,
    coordinates,
    lsvrg,
    minibatch,
    pav,
    products,
    sampling,
    shifts,
    trimming,
)
from sklearn_lrisk._kernels.cholesky import Factorization
from sklearn_lrisk._kernels.losses import LossKind, evaluate
from sklearn_lrisk._kernels.rows import Rows

ROWS = Rows(np.ones((6, 3)), None, None, 1.0)
BATCH = minibatch.BatchRisk(np.full(2, 0.5), 0.0, False)
KIND = {"kind": LossKind.MULTINOMIAL, "low": 0, "high": 0}
per_row, scores, model = np.ones(6), np.ones((6, 2)), np.ones((2, 4))
labels, draws, steps = np.zeros(6, np.intc), np.arange(4), np.ones(2)
centers = np.ones((2, 3))
CALLS = [
    (Rows, np.ones((6, 3)), np.ones(3), np.ones(3), 1),
    (products.matmul, ROWS, model, 1),
    (products.accurate_matmul, ROWS, np.ones(3), model, 1),
    (products.rmatmul, ROWS, per_row, scores, 1),
    (products.gram, ROWS, per_row, 1),
    (products.group_sums, ROWS, per_row, labels, 1, 1),
    (products.moments, ROWS, per_row, 1),
    (evaluate, KIND, per_row, scores, 1),
    (pav.pav, per_row, per_row, per_row, 0.0, False),
    (assignment.nearest, ROWS, labels, per_row, centers, centers, steps, 1),
    (
        lsvrg.lsvrg_steps,
        ROWS,
        KIND,
        per_row,
        draws,
        per_row,
        scores,
        model,
        1,
        1,
        model,
    ),
    (
        minibatch.linear_epoch,
        ROWS,
        KIND,
        per_row,
        BATCH,
        draws,
        steps,
        steps,
        0,
        model,
        0,
        1,
        model,
        model,
    ),
    (minibatch.cluster_epoch, ROWS, BATCH, draws, steps, centers, steps),
    (barrier.threshold, per_row, per_row / 6, np.ones(6), 2.0, 0.1, 1),
    (barrier.linearize, per_row, 0, 1, 0, 0.1, np.ones((2, 6)), per_row),
    (shifts.improve, per_row, per_row, np.ones(4), np.ones(3), 1, 6, 1, 0.1),
    (trimming.LeastTrimmed, np.ones((3, 6)), per_row, 0.5, np.eye(2)),
    (Factorization, np.eye(3)),
    (coordinates.descend, np.eye(6), *[per_row] * 6, 0.1, 5),
]


def spoilt_versions(array):
    if array.dtype.kind == "i":
        return array + 6, array - 6
    return (array[:, 1:].copy(), array[:0]) if array.ndim == 2 else (array[1:],)


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[0].__name__)
def test_each_array_is_checked(call):
    function, *arguments = (v.copy() if type(v) is np.ndarray else v for v in call)
    function(*arguments)
    for at, value in enumerate(arguments):
        if not isinstance(value, np.ndarray):
            continue
        for corrupted in spoilt_versions(value):
            # Any number of rows makes a matrix, and any number of columns its values.
            if (function, at, corrupted.shape) in [
                (Rows, 0, (0, 3)),
                (products.rmatmul, 2, (6, 1)),
            ]:
                continue
            with pytest.raises(ValueError):
                function(*arguments[:at], corrupted, *arguments[at + 1 :])


def test_draws_need_numbers_in_the_unit_interval():
    with pytest.raises(ValueError, match="uniforms"):
        sampling.inverse_cdf(per_row, np.array([7.0]))
