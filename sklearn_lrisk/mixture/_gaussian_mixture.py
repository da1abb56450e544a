"""The Gaussian mixture estimator."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._clustering.base import Measures, SpectralClusterer
from .._clustering.fitting.em import MixtureStart, expectation_maximization
from .._clustering.models.covariance import COVARIANCE_TYPES, CovarianceModel
from .._clustering.models.kmeans import ClusterProblem
from .._clustering.models.likelihood import MixtureProblem, Posterior
from .._estimator.base import fit_method
from .._estimator.progress import Progress
from .._problem.design.base import Design
from .._problem.design.chunks import ByteDesign
from .._risks.row_risk import RowRisk
from .._utils.alignment import aligned
from .._utils.dask import blockwise
from .._utils.parameters import check_number, check_option
from .._utils.threads import serial_blas
from .._utils.typing import Floats, Indices, MatrixLike, RandomStateLike
from .._utils.validation import check_sample_weight
from .._utils.warn import warn
from ..solvers._monitor import Result, Settings
from ..spectra import Spectrum
from ._checks import check_matrices
from ._criteria import capped, with_background
from ._fitted import (
    attributes,
    drawn_rows,
    fitted_components,
    full_matrices,
    total_moments,
)
from ._setting import MANY_FEATURES, find_start


class SpectralGaussianMixture(DensityMixin, SpectralClusterer):
    """A Gaussian mixture that minimises a weighted sum of its sorted losses.

    A row's loss is its negative log-likelihood. By default the fit finds the outliers
    and ignores them, and no feature's unit matters. Under ``Uniform()``, without the
    bound on the eigenvalues and with ``reg_covar=1e-6``, it is
    :class:`~sklearn.mixture.GaussianMixture`.

    Read more in :doc:`/clustering`.

    Parameters
    ----------
    n_components : int or "auto", default=1
        The number of clusters. "auto" finds it: see :ref:`choosing-clusters`.
    spectrum : Spectrum or str, default="auto"
        The weight of each quantile of the losses. A falling spectrum resists outliers,
        and a rising one serves the least likely rows. "auto" is ``Truncated("auto")``,
        which finds the outliers: see :ref:`automatic-clustering`.
    covariance_type : str, default="auto"
        "full" is a matrix for each component, "tied" one matrix for all, "diag" a
        variance for each component and feature, and "spherical" one for each component.
        "low_rank" gives each component ``rank`` directions, and all of them one noise
        in every other direction. It suits many features in one unit, such as raw
        pixels: see :ref:`clustering-images`. "auto" is "full" up to 20 features, and up
        to 100 if the clusters do not bend and have 4 rows for each. Otherwise it is
        "low_rank", with each feature in units of ``scale_``.
    max_eigenvalue_ratio : float, "auto" or None, default="auto"
        The most that an eigenvalue of any covariance may be, as a multiple of the least
        of them all. It keeps a component from spreading over the outliers, or shrinking
        onto a few rows. A number needs features of like scale. "auto" is 1000, in the
        coordinates in which the average covariance is round. None lifts the bound.
        "low_rank" ignores it, and needs none.
    reg_covar : float or "auto", default="auto"
        Added to each variance, in the squared units of ``X``. "auto" adds nothing, but
        lets no variance fall below what its feature's rounded or tied values hide.
    n_init : int or "auto", default="auto"
        The number of times that the search merges small clusters, from other seeds.
        "auto" is 2. Where clusters bend it is the number of cuts of the graph of
        neighbours, and "auto" is 6.
    max_iter : int, default=300
        The limit on the iterations of the final fit.
    tol : float, default=1e-4
        The fit stops when 50 iterations like the last would lower the objective by no
        more than this. For "low_rank", that is one iteration, and this much for each
        value of a component's mean and directions.
    random_state : int, RandomState instance or None, default=None
        Seeds the starts and :meth:`sample`.
    verbose : int, default=0
        1 prints the objective as the fit runs.
    rank : int, default=12
        The directions of a "low_rank" piece. It is cut to fewer than the features, and
        to an eighth of an average piece's rows.
    means_init : array-like of shape (n_components, n_features), default=None
        If given, each component starts from the rows nearest to its mean.
    n_pieces : int or "auto", default="auto"
        For "low_rank": the most Gaussians in all. A cluster that bends is the sum of
        several *pieces*, and any other is one. "auto" allows one for every 100 rows.

    Attributes
    ----------
    n_components_ : int
        The number of components.
    covariance_type_ : str
        The type of their covariances.
    weights_ : ndarray of shape (n_components,)
        The components' shares. Like the next three, float32 if ``X`` is, or if
        "low_rank" is fitted on bytes.
    means_ : ndarray of shape (n_components, n_features)
        Their means.
    covariances_ : ndarray
        Of shape (n_components, n_features, n_features) for "full", (n_features,
        n_features) for "tied", (n_components, n_features) for "diag", and
        (n_components,) for "spherical". They describe the rows under their risk
        weights, so trimming a cluster's edge shrinks them. For "low_rank" they are
        full matrices, which are built anew each time that you ask for them.
    precisions_cholesky_ : ndarray
        Of the same shape: each upper triangular ``U`` for which ``U @ U.T`` is the
        inverse covariance.
    piece_clusters_ : ndarray of shape (n_pieces,)
        For "low_rank" only: the cluster of each piece. A piece of -1 holds outliers
        that share a fault. It is no part of the mixture, and serves to recognise them.
    piece_weights_ : ndarray of shape (n_pieces,)
        For "low_rank" only: the pieces' shares. Those of the clusters sum to 1.
    piece_means_ : ndarray of shape (n_pieces, n_features)
        For "low_rank" only: their means.
    components_ : ndarray of shape (n_pieces, rank, n_features)
        For "low_rank" only: each piece's orthonormal directions.
    explained_variance_ : ndarray of shape (n_pieces, rank)
        For "low_rank" only: the variances along those, from the largest down.
    noise_variance_ : float
        For "low_rank" only: the variance in any other direction.
    scale_ : ndarray of shape (n_features,) or None
        For "low_rank" only. If "auto" chose that type, the three attributes above
        describe ``X / scale_``. Otherwise it is None.
    labels_ : ndarray of shape (n_samples,)
        Each training row's likeliest component, even if the row is trimmed.
    objective_ : float
        The risk of the losses, which is their mean under ``risk_weights_``.
    risk_weights_ : ndarray of shape (n_samples,)
        How much each training row drives the fit; they sum to 1.
    inlier_mask_ : ndarray of shape (n_samples,)
        False for the training rows that the spectrum trims. Under ``Truncated("auto")``
        a broad background explains those far better than the components do.
    offset_ : float
        A row whose :meth:`score_samples` is below this would have been trimmed. It is
        ``-inf`` under a spectrum that trims nothing. Under ``Truncated("auto")`` some
        rows above it are trimmed too: :meth:`decision_function` tells which.
    n_iter_ : int
        The iterations of the final fit.
    converged_ : bool
        Whether they met ``tol``.
    spectrum_ : Spectrum
        The spectrum that was used. ``Truncated("auto")`` gives the share that it kept.
    history_ : dict of ndarray
        For each of those iterations: ``objective``, ``passes`` and ``time``.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        Their names, if ``X`` had names that are all strings.

    See Also
    --------
    SpectralKMeans : Round clusters, for sparse input and streams too.

    References
    ----------
    Neykov, Filzmoser, Dimova and Neytchev, "Robust fitting of mixtures using the
    trimmed likelihood estimator", Computational Statistics & Data Analysis, 2007.

    Garcia-Escudero, Gordaliza, Matran and Mayo-Iscar, "A general trimming approach to
    robust cluster analysis", Annals of Statistics, 2008.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralGaussianMixture
    >>> X = [[0], [1], [2], [3], [4], [20], [22], [24], [26], [500]]
    >>> model = SpectralGaussianMixture(2, random_state=0).fit(X)
    >>> sorted(model.means_.ravel().round(1).tolist())
    [2.0, 23.0]
    >>> model.inlier_mask_[-2:]
    array([ True, False])
    """

    weights_: NDArray[Any]
    means_: NDArray[Any]
    covariances_: NDArray[Any]
    precisions_cholesky_: NDArray[Any]
    components_: NDArray[Any]
    piece_clusters_: Indices
    covariance_type_: str

    def __init__(
        self,
        n_components: int | str = 1,
        *,
        spectrum: Spectrum | str = "auto",
        covariance_type: str = "auto",
        max_eigenvalue_ratio: float | str | None = "auto",
        reg_covar: float | str = "auto",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        random_state: RandomStateLike = None,
        verbose: int = 0,
        rank: int = 12,
        means_init: ArrayLike | None = None,
        n_pieces: int | str = "auto",
    ) -> None:
        self.n_components = n_components
        self.spectrum = spectrum
        self.covariance_type = covariance_type
        self.max_eigenvalue_ratio = max_eigenvalue_ratio
        self.reg_covar = reg_covar
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
        self.rank = rank
        self.means_init = means_init
        self.n_pieces = n_pieces

    @fit_method
    def fit(
        self, X: MatrixLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the components.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows to cluster.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative. An integer weight is the same as repeating the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        # Each type of covariance has attributes of its own.
        self.__dict__ = {k: v for k, v in vars(self).items() if not k.endswith("_")}
        X, sample_weight = aligned(X=X, sample_weight=sample_weight)
        design, weights = self._check_data(X, sample_weight, reset=True)
        _require_dense(design.is_sparse)
        settings = Settings(self.tol, self.max_iter, self._generator())
        rows = ClusterProblem(design, RowRisk(self._spectrum(), weights))
        progress = Progress(self, dict, None, X=X, y=y)
        settings = progress.attached_to(settings)
        problem, params, _ = start = find_start(self, rows, settings, progress.step)
        progress.attributes = partial(self._snapshot, problem)
        result = expectation_maximization(problem, params, settings)
        self.__dict__.update(attributes(problem, result.params))
        self._store(rows, result, start)
        progress.finish(result)
        if not (result.converged or result.interrupted):
            warn(
                f"The mixture did not converge in max_iter={result.n_iter} iterations. "
                "Raise max_iter or tol.",
                ConvergenceWarning,
            )
        self._warn_of_empty_clusters(weights, "n_components")
        return self

    def fit_predict(
        self, X: MatrixLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Indices:
        """Find the components, and return each row's likeliest one.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows to cluster.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        ndarray of shape (n_samples,)
            ``labels_``.
        """
        return self.fit(X, y, sample_weight).labels_

    @blockwise
    def predict_proba(self, X: MatrixLike) -> Floats:
        """Return the probability that each row comes from each component.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            Each row sums to 1, even that of an outlier.
        """
        return self._posterior(self._in_memory(X)).responsibilities

    def score(
        self, X: MatrixLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log-likelihood of the rows.

        Under a falling spectrum, such as the default, none counts as much less likely
        than the median one. So outliers do not decide between models, and neither does
        the share that each trims.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        float
            Under ``Uniform()``, the weighted mean of :meth:`score_samples`.
        """
        X, sample_weight = aligned(X=X, sample_weight=sample_weight)
        losses = -np.asarray(self.score_samples(X))
        risk = RowRisk("uniform", check_sample_weight(sample_weight, len(losses)))
        if self._caps_losses:
            losses = capped(losses, risk, self.n_features_in_)
        return -risk.value(losses)

    def bic(self, X: MatrixLike) -> float:
        """Return the Bayesian information criterion.

        If the fit trims, a broad background explains the outliers. So models compare
        whatever share they keep.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        float
            Lower is better.
        """
        losses = self._all_losses(X)
        return float(np.log(len(losses)) * self._n_parameters() + 2 * losses.sum())

    def aic(self, X: MatrixLike) -> float:
        """Return Akaike's information criterion.

        If the fit trims, a broad background explains the outliers. So models compare
        whatever share they keep.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        float
            Lower is better.
        """
        return float(2 * self._n_parameters() + 2 * self._all_losses(X).sum())

    def sample(self, n_samples: int = 1) -> tuple[NDArray[Any], Indices]:
        """Draw rows from the mixture.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            The rows, in the order of their components.
        y : ndarray of shape (n_samples,)
            Their components.
        """
        check_is_fitted(self)
        check_number("n_samples", n_samples, 1, integer=True)
        return drawn_rows(self, n_samples, check_random_state(self.random_state))

    def __getattr__(self, name: str) -> Any:
        """Build a low-rank mixture's full matrices, which it does not store."""
        is_low_rank = "components_" in vars(self)
        if is_low_rank and name in ("covariances_", "precisions_cholesky_"):
            remedy = "Use components_, explained_variance_ and noise_variance_."
            check_matrices(len(self.means_), self.n_features_in_, remedy)
            return full_matrices(self)[name]
        raise AttributeError(
            f"{type(self).__name__!r} object has no attribute {name!r}"
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        return tags

    def _check_params(self) -> None:
        super()._check_params()
        check_option(
            "covariance_type", self.covariance_type, ["auto", *COVARIANCE_TYPES]
        )
        check_number(
            "max_eigenvalue_ratio", self.max_eigenvalue_ratio, 1, also=["auto", None]
        )
        check_number("reg_covar", self.reg_covar, 0, also=["auto"])
        check_number("rank", self.rank, 0, integer=True)
        check_number(
            "n_pieces", self.n_pieces, self._k or 1, integer=True, also=["auto"]
        )

    def _later_attributes(self) -> dict[str, Any]:
        kind = vars(self).get("_covariance_type", self.covariance_type)
        later = {"covariance_type_": kind, "n_components_": len(self.means_)}
        if "components_" in vars(self):
            later |= {
                "scale_": None,
                "piece_weights_": self.weights_,
                "piece_means_": self.means_,
                "piece_clusters_": np.arange(len(self.means_)),
                "_erasures": self.means_[:0],
            }
        return super()._later_attributes() | later

    @property
    def _k(self) -> int | None:
        return self._number(
            "n_components", None if self.means_init is None else "means_init"
        )

    def _in_memory(self, X: MatrixLike, reset: bool = False) -> Design:
        if isinstance(X, np.ndarray) and X.dtype == np.uint8 and X.ndim == 2:
            kind = (
                self.covariance_type
                if reset
                else getattr(self, "covariance_type_", None)
            )
            if kind == "low_rank" or (kind == "auto" and X.shape[1] > MANY_FEATURES):
                return ByteDesign(validate_data(self, X, reset=reset, order="C"))
        return super()._in_memory(X, reset)

    def _all_losses(self, X: MatrixLike) -> Floats:
        """Return the rows' losses, beside a background if the fit trims."""
        point = self._posterior(design := self._check_data(X, None, reset=False)[0])
        if self.offset_ == -np.inf:
            return point.losses
        trimmed = self._margins(_measures(point)) < 0
        return with_background(design, point, trimmed, total_moments(self))

    def _n_parameters(self) -> int:
        (k, d), rank = self.means_.shape, 0
        if self.covariance_type_ == "low_rank":
            k, rank = np.sum(self.piece_clusters_ >= 0), self.components_.shape[1]
        model = CovarianceModel(self.covariance_type_, None, 0.0, rank)
        return k * model.n_parameters(d) - 1 + model.n_shared(d)

    @serial_blas()
    def _posterior(self, design: Design) -> Posterior:
        _require_dense(design.is_sparse)
        return fitted_components(self).posterior(design)

    def _measure(self, X: MatrixLike) -> Measures:
        return _measures(self._posterior(self._in_memory(X)))

    def _snapshot(self, problem: MixtureProblem, params: Floats) -> dict[str, Any]:
        cut = self._cut(problem.risk, problem.at(params).losses)
        return attributes(problem, params) | cut

    def _store(self, rows: ClusterProblem, result: Result, start: MixtureStart) -> None:
        """Record the run, and what the stored model says of the training rows."""
        point = self._posterior(rows.design)
        limits = start.limits(point) / 2 if start.limits else None
        self._store_history(rows.risk, result)
        self._store_rows(rows.risk, _measures(point), limits)
        self.converged_ = bool(result.converged)
        if limits is not None:
            self.offset_ = float((fitted_components(self).peaks - limits).min())


def _measures(point: Posterior) -> Measures:
    return Measures(point.labels, point.losses, point.distances / 2, point.penalties)


def _require_dense(is_sparse: bool) -> None:
    if is_sparse:
        raise TypeError(
            "SpectralGaussianMixture needs dense rows, and X is sparse. Reduce it with "
            "sklearn.decomposition.TruncatedSVD first, or use SpectralKMeans."
        )
