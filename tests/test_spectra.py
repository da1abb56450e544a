import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from sklearn.base import clone

from problems import FALLING, RISING
from sklearn_lrisk import (
    ESRM,
    Extremile,
    LowerExtremile,
    SpectralRiskRegressor,
    Spectrum,
    StepSpectrum,
    Superquantile,
    Truncated,
    Uniform,
    risk_weights,
    spectral_risk,
)


class Custom(Spectrum):
    def __init__(self, function):
        self.function = function

    def cdf(self, t):
        return self.function(np.asarray(t))


@pytest.mark.parametrize(
    ("spectrum", "density"),
    [
        (Uniform(), lambda t: 1),
        (Superquantile(0.7), lambda t: (t >= 0.7) / 0.3),
        (Extremile(2.5), lambda t: 2.5 * t**1.5),
        (ESRM(2), lambda t: 2 * np.exp(2 * t) / np.expm1(2)),
        (Truncated(0.7), lambda t: (t <= 0.7) / 0.7),
        (LowerExtremile(3), lambda t: 3 * (1 - t) ** 2),
        (StepSpectrum([1, 3]), lambda t: 0.5 if t < 0.5 else 1.5),
    ],
)
def test_weights_integrate_the_density(spectrum, density):
    cells = [quad(density, i / 7, (i + 1) / 7, points=[0.5, 0.7])[0] for i in range(7)]
    assert_allclose(spectrum.weights(7), cells, atol=1e-9)
    assert_allclose(spectrum.cdf(np.arange(1, 8) / 7), np.cumsum(cells), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "spectrum"),
    [
        ("uniform", Uniform()),
        ("superquantile", Superquantile(0.5)),
        ("cvar", Superquantile(0.5)),
        ("extremile", Extremile(2)),
        ("esrm", ESRM(1)),
        ("truncated", Truncated(0.9)),
        ("lower_extremile", LowerExtremile(2)),
    ],
)
def test_a_string_names_the_default(name, spectrum):
    assert_allclose(risk_weights(np.arange(20), name), spectrum.weights(20))


@pytest.mark.parametrize("spectrum", RISING + FALLING, ids=repr)
def test_is_a_parameter_object(spectrum):
    assert clone(spectrum) == pickle.loads(pickle.dumps(spectrum)) == spectrum
    assert eval(repr(spectrum)) == spectrum
    assert spectrum != Extremile(7)


@pytest.mark.parametrize("rho", [1e-300, 1e-8, 800, 1e6])
def test_esrm_is_stable(rho):
    weights = ESRM(rho).weights(10)
    assert_allclose(weights, np.full(10, 0.1) if rho < 1 else np.eye(10)[9], atol=1e-8)


@pytest.mark.parametrize(
    ("spectrum", "message"),
    [
        (Superquantile(90), r"q of Superquantile .* \[0, 1\]; got 90"),
        (Superquantile(1.01), "q of Superquantile"),
        (Truncated(0), "q of Truncated"),
        (Extremile(0.5), "r of Extremile"),
        (LowerExtremile(np.nan), "r of LowerExtremile"),
        (ESRM(0), "rho of ESRM"),
        (ESRM("1"), "rho of ESRM"),
        (StepSpectrum([1, 2, 1]), "monotone"),
        (StepSpectrum([0, 0]), "heights"),
        (StepSpectrum([-1, 2]), "heights"),
        (Custom(lambda t: 3 * t**2 - 2 * t**3), "monotone"),
        (Custom(lambda t: t / 2), "from 0 to 1"),
        (Custom(lambda t: 3 * t**2 - 2 * t), "negative"),
        ("best", "one of .*'superquantile'.*got 'best'"),
        (Superquantile, "instance"),
    ],
)
def test_rejects(spectrum, message):
    with pytest.raises(ValueError, match=message):
        spectral_risk([1, 2], spectrum)


@pytest.mark.parametrize(
    "spectrum",
    [Superquantile(0), Truncated(1), LowerExtremile(1), Custom(lambda t: t)],
)
def test_a_constant_spectrum_is_convex_however_spelt(spectrum):
    model = SpectralRiskRegressor(spectrum, alpha=1, smoothing=1).fit(
        [[0], [1], [2]], [0, 2, 1]
    )
    assert_allclose(model.coef_, 1 / 3)
    assert model.dual_gap_ < 1e-12


def test_a_subclass_that_trims_leaks_no_weight():
    spectrum = Custom(lambda t: np.minimum(t / 0.3, 1))
    assert spectral_risk([1, 2, 3] + [1e20] * 7, spectrum) == pytest.approx(2)


@pytest.mark.parametrize("parent", [*RISING, *FALLING], ids=repr)
def test_a_subclass_may_build_on_its_parents_cdf(parent):
    class Blending:
        def cdf(self, t):
            return (super().cdf(t) + np.asarray(t)) / 2

    class Blend(Blending, type(parent)):
        pass

    assert_allclose(
        Blend(**parent.get_params()).weights(4), (parent.weights(4) + 0.25) / 2
    )
