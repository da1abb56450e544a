"""The Gaussian mixture estimator."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._estimator.base import fit_method
from .._estimator.clusterer import SpectralClusterer
from .._estimator.progress import Progress
from .._outliers.gaussian_clusters import GaussianClusters
from .._problem.clusters.covariance import COVARIANCE_TYPES, CovarianceModel
from .._problem.clusters.likelihood import MixtureProblem, Posterior
from .._problem.clusters.low_rank import LowRankProblem
from .._problem.design.base import Design
from .._problem.design.chunks import ByteDesign
from .._problem.trimming import on_kept, share_of
from .._risks.row_risk import RowRisk
from .._utils.alignment import aligned
from .._utils.dask import blockwise
from .._utils.parameters import check_number, check_option
from .._utils.sizes import check_room
from .._utils.threads import serial_blas
from .._utils.typing import Floats, Indices, MatrixLike, RandomStateLike
from .._utils.validation import check_centers, check_enough_rows, check_sample_weight
from .._utils.warn import warn
from ..solvers._monitor import Result, Settings
from ..solvers._nonconvex.em import expectation_maximization
from ..solvers._nonconvex.mixture_starts import MixtureStarts
from ..spectra import Spectrum, Truncated
from ._checks import check_bound, check_full_covariance, check_matrices
from ._fitted import MODEL, attributes, fitted_components, full_matrices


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
    covariance_type : {"full", "tied", "diag", "spherical", "low_rank"}, default="full"
        A matrix for each component, one matrix for all, a variance for each component
        and feature, or one for each component. "low_rank" gives each component ``rank``
        directions, and all of them one noise in every other direction. It suits many
        features in one unit, such as raw pixels: see :ref:`clustering-images`.
    max_eigenvalue_ratio : float or None, default=10.0
        The most that an eigenvalue of any covariance may be, as a multiple of the least
        of them all. It keeps a component from spreading over the outliers, or shrinking
        onto a few rows. It needs features of like scale. Raise it for long clusters.
        None lifts the bound. "low_rank" ignores it, and needs none.
    reg_covar : float, default=1e-6
        Added to each variance, in the squared units of ``X``.
    n_init : int or "auto", default="auto"
        The number of starts, for each level that ``Truncated("auto")`` tries. A quarter
        come from k-means, and the others from a few random rows. They race on a sample,
        and the best is finished. "auto" is 12, or only the 3 from k-means if those find
        clusters that stand apart. For "low_rank", one comes from k-means and the others
        from the graph of nearest neighbours, and "auto" is 13.
    max_iter : int, default=300
        The limit on the iterations that finish the best start.
    tol : float, default=1e-4
        The fit stops when an iteration lowers the objective by no more than this. For
        "low_rank", it is this much for each value of a component's mean and directions.
    random_state : int, RandomState instance or None, default=None
        Seeds the starts and :meth:`sample`.
    verbose : int, default=0
        1 prints the objective as the fit runs.
    rank : int, default=12
        The directions of a "low_rank" component. It is cut to fewer than the features,
        and than an average cluster's rows.
    means_init : array-like of shape (n_components, n_features), default=None
        If given, each component starts from the rows nearest to its mean, and there is
        no search.

    Attributes
    ----------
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
    components_ : ndarray of shape (n_components, rank, n_features)
        For "low_rank" only: each component's orthonormal directions.
    explained_variance_ : ndarray of shape (n_components, rank)
        For "low_rank" only: the variances along those, from the largest down.
    noise_variance_ : float
        For "low_rank" only: the variance in any other direction.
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
        ``-inf`` under a spectrum that trims nothing. Under ``Truncated("auto")`` it is
        the least score of an inlier, even if there was no outlier.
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
    components_: NDArray[Any]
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
        rank: int = 12,
        means_init: ArrayLike | None = None,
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
        for name in MODEL:
            self.__dict__.pop(name, None)
        self._covariance_type = self.covariance_type
        X, sample_weight = aligned(X=X, sample_weight=sample_weight)
        design, weights = self._check_data(X, sample_weight, reset=True)
        problem, starts = self._problem(design, weights), self._starts()
        check_full_covariance(problem, starts.k)
        progress = Progress(self, partial(self._snapshot, problem), None, X=X, y=y)
        settings = Settings(self.tol, self.max_iter, self._generator())
        settings = progress.attached_to(settings)
        if self._finds_level:
            clusters = GaussianClusters(problem, starts, settings)
            params, kept = clusters.find_inliers(problem.rows)
            share = share_of(problem.rows, kept)
            settings.announce(f"Keeping {share:.1%} of the rows")
            inliers = problem.on(on_kept(problem.rows, kept))
            progress.attributes = partial(self._snapshot, inliers)
            result = expectation_maximization(inliers, params, settings)
            losses = self._store(inliers, result)
            self.spectrum_ = Truncated(share)
            self.inlier_mask_, problem = kept, inliers
            self.offset_ = -float(losses[inliers.risk.mass > 0].max())
        else:
            params = starts.best(problem, settings)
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
        check_bound(problem, result.params, self.risk_weights_)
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
        return self._posterior(self._in_memory(X)).labels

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
        return -self._posterior(self._in_memory(X)).losses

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
        X, sample_weight = aligned(X=X, sample_weight=sample_weight)
        scores = np.asarray(self.score_samples(X))
        weights = check_sample_weight(sample_weight, len(scores))
        return RowRisk("uniform", weights).value(scores)

    def bic(self, X: MatrixLike) -> float:
        """Return the Bayesian information criterion of the rows that the fit keeps.

        Those score at least ``offset_``. Compare only models that keep about as many.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        float
            Lower is better.
        """
        scores = self._kept_scores(X)
        return float(np.log(len(scores)) * self._n_parameters() - 2 * scores.sum())

    def aic(self, X: MatrixLike) -> float:
        """Return Akaike's information criterion of the rows that the fit keeps.

        Those score at least ``offset_``. Compare only models that keep about as many.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        float
            Lower is better.
        """
        scores = self._kept_scores(X)
        return float(2 * self._n_parameters() - 2 * scores.sum())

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
        components = fitted_components(self)
        counts = rng.multinomial(n_samples, components.shares / components.shares.sum())
        noises = (rng.standard_normal((n, self.means_.shape[1])) for n in counts)
        parts = [components.rows_from(j, noise) for j, noise in enumerate(noises)]
        X = np.concatenate(parts, dtype=self.means_.dtype)
        return X, np.repeat(np.arange(len(counts)), counts)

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
        check_number("n_components", self.n_components, 1, integer=True)
        check_option("covariance_type", self.covariance_type, COVARIANCE_TYPES)
        check_number("max_eigenvalue_ratio", self.max_eigenvalue_ratio, 1, also=[None])
        check_number("reg_covar", self.reg_covar, 0)
        check_number("rank", self.rank, 0, integer=True)

    def _in_memory(self, X: MatrixLike, reset: bool = False) -> Design:
        are_bytes = isinstance(X, np.ndarray) and X.dtype == np.uint8
        if are_bytes and self._covariance_type == "low_rank":
            return ByteDesign(validate_data(self, X, reset=reset, order="C"))
        return super()._in_memory(X, reset)

    def _problem(self, design: Design, weights: Floats) -> MixtureProblem:
        _require_dense(design.is_sparse)
        check_enough_rows(design.shape[0], self.n_components, "n_components")
        kind, risk = self.covariance_type, RowRisk(self._spectrum(), weights)
        model = CovarianceModel(
            kind, self.max_eigenvalue_ratio, self.reg_covar, self.rank
        )
        (n, d), k = design.shape, self.n_components
        check_room(
            f"The responsibilities of {n:,} rows under n_components={k}",
            16 * n * k,
            "Use fewer components, or SpectralKMeans.",
        )
        if kind in ("full", "tied"):
            check_matrices(k, d, "Use covariance_type='low_rank' or 'diag'.")
        if kind == "low_rank":
            return LowRankProblem(design, risk, replace(model, max_ratio=None))
        return MixtureProblem(design, risk, model)

    def _starts(self) -> MixtureStarts:
        k, means = self.n_components, None
        if self.means_init is not None:
            means = check_centers(
                self.means_init, (k, self.n_features_in_), "means_init"
            )
        return MixtureStarts(k, self._n_starts, means)

    def _kept_scores(self, X: MatrixLike) -> Floats:
        scores = np.asarray(self.score_samples(X))
        if not (kept := scores >= self.offset_).any():
            raise ValueError("The fit would keep no row of X: all score below offset_.")
        return scores[kept]

    def _n_parameters(self) -> int:
        (k, d), rank = self.means_.shape, 0
        if self._covariance_type == "low_rank":
            rank = self.components_.shape[1]
        model = CovarianceModel(self._covariance_type, None, 0.0, rank)
        return k * model.n_parameters(d) - 1 + model.n_shared(d)

    @serial_blas()
    def _posterior(self, design: Design) -> Posterior:
        _require_dense(design.is_sparse)
        return fitted_components(self).posterior(design)

    def _snapshot(self, problem: MixtureProblem, params: Floats) -> dict[str, Any]:
        cut = self._cut(problem.risk, problem.at(params).losses)
        return attributes(problem, params) | cut

    def _store(self, problem: MixtureProblem, result: Result) -> Floats:
        """Set the fitted attributes but the inliers, and return the rows' losses."""
        self.__dict__.update(attributes(problem, result.params))
        self._store_history(problem.risk, result)
        self.converged_ = bool(result.converged)
        point = self._posterior(problem.design)
        self._store_rows(problem.risk, point.labels, point.losses)
        return point.losses


def _require_dense(is_sparse: bool) -> None:
    if is_sparse:
        raise TypeError(
            "SpectralGaussianMixture needs dense rows, and X is sparse. Reduce it with "
            "sklearn.decomposition.TruncatedSVD first, or use SpectralKMeans."
        )
