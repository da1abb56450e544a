"""Spectra: how much each quantile of the losses counts."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._utils.parameters import ParameterObject, check_number, resolve
from ._utils.typing import EPS, Floats

__all__ = [
    "ESRM",
    "Extremile",
    "LowerExtremile",
    "Spectrum",
    "StepSpectrum",
    "Superquantile",
    "Truncated",
    "Uniform",
]


class _Attitude(Enum):
    """Which losses a spectrum favours."""

    TRIMMING = -1  # the density falls, and the risk is not convex
    MEAN = 0  # it is constant
    AVERSE = 1  # it rises


class _Shape(NamedTuple):
    """What the solvers need to know about a density."""

    attitude: _Attitude
    start: float = 0.0  # it is 0 outside [start, end], but for a blend's share
    end: float = 1.0
    flat: bool = False  # whether it is constant on [start, end]


_CONSTANT = _Shape(_Attitude.MEAN, flat=True)


class Spectrum(ParameterObject, metaclass=ABCMeta):
    """Base class of spectra: monotone densities on [0, 1].

    The density at ``t`` is the weight of the losses' quantile of level ``t``. A
    subclass defines :meth:`cdf`. If it has parameters, its constructor stores them
    under their own names, as that of an estimator does.

    Examples
    --------
    >>> from sklearn_lrisk import Spectrum
    >>> class Ramp(Spectrum):
    ...     def cdf(self, t):
    ...         return (t + t**2) / 2
    >>> Ramp().weights(2)
    array([0.375, 0.625])
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A subclass that overrides cdf must not inherit its parent's shape, so it is
        # probed instead. It may still call a built-in cdf, which therefore checks its
        # parameters by its own class's _shape.
        if cls.cdf is not _declaring(cls, "_shape").cdf:
            for name in ("_shape", "_increments"):
                setattr(cls, name, getattr(Spectrum, name))

    @abstractmethod
    def cdf(self, t: ArrayLike) -> Floats:
        """Return the integral of the density from 0 to ``t``.

        Parameters
        ----------
        t : array-like
            Quantile levels in [0, 1].

        Returns
        -------
        ndarray
            The cumulative weight at each level: 0 at 0, and 1 at 1.
        """

    def weights(self, n: int) -> Floats:
        """Return the weights of ``n`` equally likely losses, smallest loss first.

        Parameters
        ----------
        n : int
            The number of losses.

        Returns
        -------
        ndarray of shape (n,)
            The paper's ``sigma``, which sums to 1.
        """
        check_number("n", n, 1, integer=True)
        return self._discretize(np.arange(n + 1) / n, self._shape())

    @property
    def _is_automatic(self) -> bool:
        """Whether a fit must first find its parameters."""
        return False

    @property
    def _falls(self) -> bool:
        """Whether it is of a kind that plays outliers down, even if at its mildest."""
        is_kind = isinstance(self, Truncated | LowerExtremile)
        return is_kind or self._shape().attitude is _Attitude.TRIMMING

    def _discretize(self, levels: Floats, shape: _Shape) -> Floats:
        """Return the weight between neighbouring levels, which run from 0 to 1.

        A level within round-off of an end of the support is moved onto it, in place,
        so that no weight leaks onto a trimmed loss.
        """
        inner = levels[1:-1]
        for edge in {shape.start, shape.end} - {0.0, 1.0}:
            slack = (len(levels) + 2) * EPS * edge
            first, stop = np.searchsorted(inner, [edge - slack, edge + slack])
            inner[first:stop] = edge
        return np.maximum(self._increments(levels), 0)

    def _increments(self, levels: Floats) -> Floats:
        return np.diff(np.asarray(self.cdf(levels), dtype=float))

    def _shape(self) -> _Shape:
        """Check the spectrum and describe it. This version probes ``cdf`` on a grid."""
        grid = np.linspace(0, 1, 4097)
        values = np.asarray(self.cdf(grid), dtype=float)
        name = f"The cdf of the spectrum {type(self).__name__}"
        if values.shape != grid.shape or not np.isfinite(values).all():
            raise ValueError(f"{name} must return one finite value for each level.")
        if abs(values[0]) > 1e-9 or abs(values[-1] - 1) > 1e-9:
            raise ValueError(
                f"{name} must run from 0 to 1; got {values[0]} and {values[-1]}."
            )
        masses = np.diff(values)
        if masses.min() < -1e-12:
            raise ValueError(f"{name} must not decrease: its density is negative.")
        attitude = _attitude(masses, 1e-12, f"The density of {type(self).__name__}")
        start = self._edge(0.0, 1.0) if masses[0] == 0 else 0.0
        end = self._edge(1.0, 0.0) if masses[-1] == 0 else 1.0
        return _CONSTANT if attitude is _Attitude.MEAN else _Shape(attitude, start, end)

    def _edge(self, outside: float, inside: float) -> float:
        """Bisect for the last level at which the cdf has its value at ``outside``."""
        value = self.cdf(np.array([outside]))[0]
        for _ in range(60):
            middle = (outside + inside) / 2
            if self.cdf(np.array([middle]))[0] == value:
                outside = middle
            else:
                inside = middle
        return outside


def _declaring(cls: type, name: str) -> Any:
    """Return the class from which ``cls`` inherits an attribute."""
    return next(parent for parent in cls.__mro__ if name in vars(parent))


def _attitude(heights: Floats, noise: float, name: str) -> _Attitude:
    rises = (heights - np.minimum.accumulate(heights)).max() > noise
    falls = (np.maximum.accumulate(heights) - heights).max() > noise
    if rises and falls:
        raise ValueError(f"{name} must be monotone; this spectrum rises and falls.")
    return _Attitude(int(rises) - int(falls))


def _levels(t: ArrayLike) -> Floats:
    return np.clip(np.asarray(t, dtype=float), 0, 1)


class Uniform(Spectrum):
    """The plain mean: every loss counts the same.

    Examples
    --------
    >>> from sklearn_lrisk import Uniform
    >>> Uniform().weights(4)
    array([0.25, 0.25, 0.25, 0.25])
    """

    def cdf(self, t: ArrayLike) -> Floats:
        return _levels(t)

    def _shape(self) -> _Shape:
        return _CONSTANT


class Superquantile(Spectrum):
    """The mean of the largest losses, also called CVaR or expected shortfall.

    Parameters
    ----------
    q : float in [0, 1], default=0.5
        The quantile where the tail starts: the worst ``1 - q`` share counts. At 1 that
        is the largest loss of positive weight, which the string "worst" names too.

    Examples
    --------
    >>> from sklearn_lrisk import Superquantile
    >>> Superquantile(0.5).weights(4)
    array([0. , 0. , 0.5, 0.5])
    """

    def __init__(self, q: float = 0.5) -> None:
        self.q = q

    def cdf(self, t: ArrayLike) -> Floats:
        q = Superquantile._shape(self).start
        if q == 1:
            return (_levels(t) == 1).astype(float)
        return np.maximum(_levels(t) - q, 0) / (1 - q)

    def _increments(self, levels: Floats) -> Floats:
        if self.q < 1:
            return super()._increments(levels)
        # If the last row is very light, earlier levels round to 1 as well.
        return (np.arange(len(levels) - 1) == len(levels) - 2).astype(float)

    def _shape(self) -> _Shape:
        check_number("q of Superquantile", self.q, 0, 1, ends="[]")
        shape = _Shape(_Attitude.AVERSE, start=float(self.q), flat=True)
        return shape if self.q > 0 else _CONSTANT


class Extremile(Spectrum):
    """The expected largest of ``r`` losses drawn at random.

    The density is ``r * t**(r - 1)``.

    Parameters
    ----------
    r : float, default=2.0
        At least 1, which is the plain mean. Larger is more risk-averse.

    Examples
    --------
    >>> from sklearn_lrisk import Extremile
    >>> Extremile(2).weights(4)
    array([0.0625, 0.1875, 0.3125, 0.4375])
    """

    def __init__(self, r: float = 2.0) -> None:
        self.r = r

    def cdf(self, t: ArrayLike) -> Floats:
        Extremile._shape(self)
        return _levels(t) ** float(self.r)

    def _shape(self) -> _Shape:
        check_number("r of Extremile", self.r, 1)
        return _Shape(_Attitude.AVERSE) if self.r > 1 else _CONSTANT


class ESRM(Spectrum):
    """The exponential spectral risk measure: smooth risk aversion.

    The density is proportional to ``exp(rho * t)``.

    Parameters
    ----------
    rho : float, default=1.0
        Positive. The largest loss weighs about ``exp(rho)`` times the smallest.

    Examples
    --------
    >>> from sklearn_lrisk import ESRM
    >>> ESRM(1).weights(4).round(3)
    array([0.165, 0.212, 0.273, 0.35 ])
    """

    def __init__(self, rho: float = 1.0) -> None:
        self.rho = rho

    def cdf(self, t: ArrayLike) -> Floats:
        ESRM._shape(self)
        levels, rho = _levels(t), max(float(self.rho), EPS)
        # No exponent is positive, so no rho overflows.
        return np.exp(rho * (levels - 1)) * np.expm1(-rho * levels) / np.expm1(-rho)

    def _shape(self) -> _Shape:
        check_number("rho of ESRM", self.rho, 0, ends="()")
        return _Shape(_Attitude.AVERSE)


class Truncated(Spectrum):
    """The mean of the smallest losses: the others are ignored as outliers.

    Parameters
    ----------
    q : float in (0, 1] or "auto", default=0.9
        The share to keep. With "auto", the estimator finds the rows that stand apart,
        and keeps the rest, which is at least half. That works in
        :class:`SpectralRiskRegressor`, :class:`SpectralRiskClassifier`,
        :class:`SpectralKMeans` and :class:`SpectralGaussianMixture`: see
        :ref:`automatic-trimming`.

    Examples
    --------
    >>> from sklearn_lrisk import Truncated
    >>> Truncated(0.5).weights(4)
    array([0.5, 0.5, 0. , 0. ])
    """

    def __init__(self, q: float | str = 0.9) -> None:
        self.q = q

    @property
    def _is_automatic(self) -> bool:
        return isinstance(self.q, str) and self.q == "auto"

    def cdf(self, t: ArrayLike) -> Floats:
        q = Truncated._shape(self).end
        return np.minimum(_levels(t), q) / q

    def _shape(self) -> _Shape:
        if self._is_automatic:
            raise ValueError(
                "Truncated('auto') finds its share over rows, in the fit of "
                "SpectralRiskRegressor with the squared error, SpectralRiskClassifier, "
                "SpectralKMeans or SpectralGaussianMixture. Anywhere "
                "else, give a number, such as Truncated(0.9)."
            )
        check_number("q of Truncated", self.q, 0, 1, ends="(]", also=["auto"])
        shape = _Shape(_Attitude.TRIMMING, end=float(self.q), flat=True)
        return shape if shape.end < 1 else _CONSTANT


class LowerExtremile(Spectrum):
    """The expected smallest of ``r`` losses drawn at random.

    The density is ``r * (1 - t)**(r - 1)``, which plays outliers down smoothly.

    Parameters
    ----------
    r : float, default=2.0
        At least 1, which is the plain mean. Larger gives outliers less weight.

    Examples
    --------
    >>> from sklearn_lrisk import LowerExtremile
    >>> LowerExtremile(2).weights(4)
    array([0.4375, 0.3125, 0.1875, 0.0625])
    """

    def __init__(self, r: float = 2.0) -> None:
        self.r = r

    def cdf(self, t: ArrayLike) -> Floats:
        LowerExtremile._shape(self)
        return 1 - (1 - _levels(t)) ** float(self.r)

    def _increments(self, levels: Floats) -> Floats:
        # Differences of the cdf near 1 would lose the small weights of large losses.
        remaining = (1 - levels) ** float(self.r)
        return remaining[:-1] - remaining[1:]

    def _shape(self) -> _Shape:
        check_number("r of LowerExtremile", self.r, 1)
        return _Shape(_Attitude.TRIMMING) if self.r > 1 else _CONSTANT


class StepSpectrum(Spectrum):
    """A density of equally wide steps, which applies to any number of losses.

    Parameters
    ----------
    heights : array-like of shape (n_steps,)
        Non-negative and monotone, from the smallest losses to the largest. Their
        scale does not matter.

    Examples
    --------
    >>> from sklearn_lrisk import StepSpectrum
    >>> StepSpectrum([1, 3]).weights(4)
    array([0.125, 0.125, 0.375, 0.375])
    """

    def __init__(self, heights: ArrayLike) -> None:
        self.heights = heights

    def cdf(self, t: ArrayLike) -> Floats:
        StepSpectrum._shape(self)
        totals = np.r_[0, np.cumsum(self._relative_heights())]
        edges = np.arange(len(totals)) / (len(totals) - 1)
        return np.interp(_levels(t), edges, totals / totals[-1])

    def _relative_heights(self) -> Floats:
        try:
            heights = np.asarray(self.heights, dtype=float)
        except (TypeError, ValueError):
            heights = np.empty(0)
        if not (
            heights.ndim == 1
            and heights.any()
            and np.isfinite(heights).all()
            and heights.min() >= 0
        ):
            raise ValueError(
                "heights of StepSpectrum must be a vector of finite, non-negative "
                f"numbers that are not all zero; got {self.heights!r}."
            )
        return heights / heights.max()

    def _shape(self) -> _Shape:
        heights = self._relative_heights()
        # Heights that come from differencing a cdf carry its round-off.
        noise = 8 * EPS * heights.sum()
        attitude = _attitude(heights, noise, "heights of StepSpectrum")
        support, n = np.flatnonzero(heights), len(heights)
        flat = attitude is _Attitude.MEAN or bool(heights[support].min() == 1)
        return _Shape(attitude, int(support[0]) / n, int(support[-1] + 1) / n, flat)


class _Blend(Spectrum):
    """A spectrum that gives a share of its weight to the plain mean."""

    def __init__(self, spectrum: Spectrum, mean_share: float) -> None:
        self.spectrum = spectrum
        self.mean_share = mean_share

    def cdf(self, t: ArrayLike) -> Floats:
        share = self.mean_share
        return share * _levels(t) + (1 - share) * self.spectrum.cdf(t)

    def _increments(self, levels: Floats) -> Floats:
        share = self.mean_share
        return share * np.diff(levels) + (1 - share) * self.spectrum._increments(levels)

    def _shape(self) -> _Shape:
        shape = self.spectrum._shape() if self.mean_share < 1 else _CONSTANT
        is_trimming = shape.attitude is _Attitude.TRIMMING
        return _Shape(shape.attitude) if is_trimming else shape


_NAMES: dict[str, Callable[[], Spectrum]] = {
    "uniform": Uniform,
    "superquantile": Superquantile,
    "cvar": Superquantile,
    "worst": partial(Superquantile, 1),
    "extremile": Extremile,
    "esrm": ESRM,
    "truncated": Truncated,
    "lower_extremile": LowerExtremile,
}


def _resolve_spectrum(spectrum: Spectrum | str) -> Spectrum:
    return resolve("spectrum", spectrum, Spectrum, _NAMES)  # type: ignore[type-abstract]
