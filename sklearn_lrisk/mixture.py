"""Gaussian mixtures under a spectral risk."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_triangular
from sklearn.base import DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from ._estimator.base import fit_method
from ._estimator.clusterer import SpectralClusterer
from ._estimator.progress import Progress
from ._problem.covariance import COVARIANCE_TYPES, CovarianceModel, precision_factors
from ._problem.design import Design, LocalDesign
from ._problem.mixture import MixtureProblem, Posterior, posterior
from ._risks.rows import RowRisk
from ._utils.dask import blockwise, gathered
from ._utils.parameters import check_number, check_option
from ._utils.threads import serial_blas
from ._utils.typing import Floats, Indices, MatrixLike, RandomStateLike
from ._utils.validation import check_sample_weight
from ._utils.warn import warn
from .solvers._kmeans.outliers import on_kept
from .solvers._kmeans.starts import check_enough_rows
from .solvers._mixture.em import expectation_maximization
from .solvers._mixture.level import find_inliers
from .solvers._mixture.starts import best_start
from .solvers._monitor import Result, Settings
from .solvers._trimmed.level import share_of
from .spectra import Spectrum, Truncated

__all__ = ["SpectralGaussianMixture"]


class SpectralGaussianMixture(DensityMixin, SpectralClusterer):
    """A Gaussian mixture that minimises a weighted sum of its sorted losses.

    A row's loss is its negative log-likelihood. By default the fit ignores the 10% of
    the rows that are least likely. Under ``Uniform()`` and without the bound on the
    eigenvalues, it is :class:`~sklearn.mixture.GaussianMixture`.

    Read more in :doc:`/clustering`.

    Parameters
    ----------
    n_components : int, default=1
        The number of Gaussians.
    spectrum : Spectrum or str, default="truncated"
        The weight of each quantile of the losses. A falling spectrum resists outliers,
        and a rising one serves the least likely rows. ``Truncated("auto")`` finds the
        outliers by their Mahalanobis distances: see :ref:`automatic-clustering`.
    covariance_type : {"full", "tied", "diag", "spherical"}, default="full"
        A matrix for each component, one matrix for all, a variance for each component
        and feature, or one for each component.
    max_eigenvalue_ratio : float or None, default=10.0
        The most that an eigenvalue of any covariance may be, as a multiple of the least
        of them all. It keeps a component from spreading over the outliers, or shrinking
        onto a few rows. It needs features of like scale. Raise it for long clusters.
        None lifts the bound.
    reg_covar : float, default=1e-6
        Added to each variance, in the squared units of ``X``.
    n_init : int or "auto", default="auto"
        The number of starts, for each level that ``Truncated("auto")`` tries. A quarter
        come from k-means, and the others from a few random rows. They race on a sample,
        and the best is finished. "auto" is 12, or only the 3 from k-means if those find
        clusters that stand apart.
    max_iter : int, default=300
        The limit on the iterations that finish the best start.
    tol : float, default=1e-4
        The fit stops when an iteration lowers the objective by no more than this.
    random_state : int, RandomState instance or None, default=None
        Seeds the starts and :meth:`sample`.
    verbose : int, default=0
        1 prints the objective as the fit runs.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
        The components' shares. Like the next three, float32 if ``X`` is.
    means_ : ndarray of shape (n_components, n_features)
        Their means.
    covariances_ : ndarray
        Of shape (n_components, n_features, n_features) for "full", (n_features,
        n_features) for "tied", (n_components, n_features) for "diag", and
        (n_components,) for "spherical". They describe the rows under their risk
        weights, so trimming a cluster's edge shrinks them.
    precisions_cholesky_ : ndarray
        Of the same shape: each upper triangular ``U`` for which ``U @ U.T`` is the
        inverse covariance.
    labels_ : ndarray of shape (n_samples,)
        Each training row's likeliest component, even if the row is trimmed.
    objective_ : float
        The risk of the losses, which is their mean under ``risk_weights_``.
    risk_weights_ : ndarray of shape (n_samples,)
        How much each training row drives the fit; they sum to 1.
    inlier_mask_ : ndarray of shape (n_samples,)
        False for the training rows that the spectrum trims. Under ``Truncated("auto")``
        those are too far from their own component, in its Mahalanobis distance.
    offset_ : float
        A row whose :meth:`score_samples` is below this would have been trimmed. It is
        ``-inf`` if nothing is. Under ``Truncated("auto")`` it is the least score of an
        inlier, and an outlier beside a tight cluster can score higher.
    n_iter_ : int
        The iterations that finished the best start.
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
    _covariance_type: str  # as fitted, whatever is set later

    def __init__(
        self,
        n_components: int = 1,
        *,
        spectrum: Spectrum | str = "truncated",
        covariance_type: str = "full",
        max_eigenvalue_ratio: float | None = 10.0,
        reg_covar: float = 1e-6,
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        random_state: RandomStateLike = None,
        verbose: int = 0,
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
        design, weights = self._check_data(X, sample_weight, reset=True)
        _require_dense(design.is_sparse)
        k, n_init = self.n_components, self._n_starts
        check_enough_rows(design.shape[0], k, "n_components")
        covariance = CovarianceModel(
            self.covariance_type, self.max_eigenvalue_ratio, self.reg_covar
        )
        problem = MixtureProblem(design, RowRisk(self._spectrum(), weights), covariance)
        progress = Progress(self, lambda p: _attributes(problem, p), None, X=X, y=y)
        settings = Settings(self.tol, self.max_iter, self._generator())
        settings = progress.attached_to(settings)
        if self._finds_level:
            params, kept = find_inliers(problem, k, n_init, settings)
            inliers = problem.on(on_kept(problem.rows, kept))
            result = expectation_maximization(inliers, params, settings)
            losses = self._store(inliers, result)
            self.spectrum_ = Truncated(share_of(problem.rows, kept))
            self.inlier_mask_ = kept
            self.offset_ = -np.inf if kept.all() else -float(losses[kept].max())
        else:
            params = best_start(problem, k, n_init, settings)
            result = expectation_maximization(problem, params, settings)
            self._store_inliers(problem.risk, self._store(problem, result), -np.inf)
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
    def predict(self, X: MatrixLike) -> Indices:
        """Return each row's likeliest component, even if the row is an outlier.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,)
            The indices of the components.
        """
        return self._posterior(LocalDesign(self._check_matrix(X))).labels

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
        return self._posterior(LocalDesign(self._check_matrix(X))).responsibilities

    @blockwise
    def score_samples(self, X: MatrixLike) -> Floats:
        """Return each row's log-likelihood.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,)
            At least ``offset_`` for an inlier.
        """
        return -self._posterior(LocalDesign(self._check_matrix(X))).losses

    def score(
        self, X: MatrixLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log-likelihood of all the rows, as ``GaussianMixture`` does.

        Outliers dominate it. To compare models on rows that hold some, see
        :ref:`choosing-clusters`.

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
            The weighted mean of :meth:`score_samples`.
        """
        scores = gathered(self.score_samples(X), "X")
        weights = gathered(sample_weight, "sample_weight")
        return RowRisk("uniform", check_sample_weight(weights, len(scores))).value(
            scores
        )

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
        rng = check_random_state(self.random_state)
        shares, means, factors = self._components()
        counts = rng.multinomial(n_samples, shares / shares.sum())
        parts = []
        for count, mean, factor in zip(counts, means, factors, strict=True):
            noise = rng.standard_normal((count, len(mean)))
            if factor.ndim == 1:
                parts.append(mean + noise / factor)
            else:
                parts.append(mean + solve_triangular(factor, noise.T, trans="T").T)
        X = np.concatenate(parts, dtype=self.means_.dtype)
        return X, np.repeat(np.arange(len(counts)), counts)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        return tags

    def _check_params(self) -> None:
        super()._check_params()
        check_number("n_components", self.n_components, 1, integer=True)
        check_option("covariance_type", self.covariance_type, COVARIANCE_TYPES)
        check_number("max_eigenvalue_ratio", self.max_eigenvalue_ratio, 1, also=[None])
        check_number("reg_covar", self.reg_covar, 0)

    def _components(self) -> tuple[Floats, Floats, Floats]:
        """Return the shares, the means and each one's precision factor, in float64."""
        (k, d), factors = self.means_.shape, self.precisions_cholesky_.astype(float)
        if self._covariance_type == "tied":
            factors = np.broadcast_to(factors, (k, d, d))
        elif self._covariance_type == "spherical":
            factors = np.broadcast_to(factors[:, None], (k, d))
        return self.weights_.astype(float), self.means_.astype(float), factors

    @serial_blas()
    def _posterior(self, design: Design) -> Posterior:
        _require_dense(design.is_sparse)
        return posterior(design, *self._components())

    def _store(self, problem: MixtureProblem, result: Result) -> Floats:
        """Set the fitted attributes but the inliers, and return the rows' losses."""
        self.__dict__.update(_attributes(problem, result.params))
        self.spectrum_, self.history_ = problem.risk.spectrum, dict(result.history)
        self.n_iter_, self.converged_ = result.n_iter, bool(result.converged)
        point = self._posterior(problem.design)
        self._store_rows(problem.risk, point.labels, point.losses)
        return point.losses


def _require_dense(is_sparse: bool) -> None:
    if is_sparse:
        raise TypeError(
            "SpectralGaussianMixture needs dense rows, and X is sparse. Reduce it with "
            "sklearn.decomposition.TruncatedSVD first, or use SpectralKMeans."
        )


def _attributes(problem: MixtureProblem, params: Floats) -> dict[str, Any]:
    """Return the components in the shapes of ``GaussianMixture`` and X's dtype."""
    shares, means, covariances = problem.split(params)
    kind, dtype = problem.covariance.kind, problem.design.dtype
    distinct: Any = {"tied": np.s_[0], "spherical": np.s_[:, 0]}.get(kind, np.s_[:])
    arrays = {
        "weights_": shares,
        "means_": means,
        "covariances_": covariances[distinct],
        "precisions_cholesky_": precision_factors(covariances)[distinct],
    }
    if max(np.abs(array).max() for array in arrays.values()) > np.finfo(dtype).max:
        raise ValueError(
            f"The covariances of X do not fit in {dtype}. Rescale its features."
        )
    attributes = {name: array.astype(dtype) for name, array in arrays.items()}
    return attributes | {"_covariance_type": kind}
