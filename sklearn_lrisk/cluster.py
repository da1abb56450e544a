"""K-means under a spectral risk."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._clustering.base import Measures, SpectralClusterer
from ._clustering.fitting.kmeans_starts import Starts
from ._clustering.fitting.seeding import SEEDERS
from ._clustering.models.kmeans import Assignment, ClusterProblem, distances_to
from ._clustering.search.centers import exact_distance, find_centers
from ._estimator.base import fit_method
from ._estimator.progress import Progress
from ._problem.design.base import LocalDesign
from ._risks.row_risk import RowRisk
from ._utils.alignment import aligned
from ._utils.dask import blockwise
from ._utils.parameters import ParameterObject, check_option
from ._utils.robust import CAP
from ._utils.threads import serial_blas
from ._utils.typing import Floats, MatrixLike, RandomStateLike
from ._utils.validation import check_centers, check_sample_weight
from .solvers import SGD, Lloyd
from .solvers._base import ClusterSolver
from .solvers._choice import cluster_solver, stream_solver
from .solvers._monitor import Result, Settings
from .solvers._streaming.kmeans_pass import after_clustering, stream_clusters
from .solvers._streaming.state import Stream
from .spectra import Spectrum

__all__ = ["SpectralKMeans"]


class SpectralKMeans(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, SpectralClusterer
):
    """K-means that minimises a weighted sum of the sorted squared distances.

    By default it finds the outliers, and ignores them.
    Under ``Uniform()`` it is :class:`~sklearn.cluster.KMeans`. It is not spectral
    (graph) clustering: the name refers to the spectral risk.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of centres. "auto" finds it: see :ref:`choosing-clusters`.
    spectrum : Spectrum or str, default="auto"
        The weight of each quantile of the squared distances. A falling spectrum
        resists outliers, and a rising one serves the farthest rows.
        "auto" is ``Truncated("auto")``, which finds out how many outliers there are:
        see :ref:`automatic-clustering`.
    solver : {"lloyd", "sgd"} or solver object, default="lloyd"
        See :class:`~sklearn_lrisk.solvers.Lloyd` and
        :class:`~sklearn_lrisk.solvers.SGD`.
    init : str, array-like or callable, default="robust-k-means++"
        "robust-k-means++" caps the pull of far rows when it draws seeds, so that it
        does not seek out outliers as "k-means++" does. "random" draws rows. An array
        of shape (n_clusters, n_features) holds the centres, and
        ``init(X, n_clusters, random_state)`` returns them.
    n_init : int or "auto", default="auto"
        The number of starts, of which the best is kept. "auto" is 1 for "k-means++"
        and for an array, else 10. Above 10,000 rows they compete on a sample.
        Under ``Truncated("auto")`` they run on the inliers, unless the clusters stand
        apart, and the default ``init`` takes from 6 to 32 starts, or fewer for over 50
        clusters.
    max_iter : int, default=300
        The limit on the iterations, or epochs, of each start.
    tol : float, default=1e-4
        The relative change at which the solver stops.
    random_state : int, RandomState instance or None, default=None
        Seeds the starts and the batches.
    verbose : int, default=0
        1 prints the objective as the fit runs.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        The centres: float32 if ``X`` is, else float64.
    n_clusters_ : int
        Their number.
    labels_ : ndarray of shape (n_samples,)
        Each training row's nearest centre, even if the row is trimmed.
    inertia_ : float
        The weighted sum of the squared distances, outliers included.
    objective_ : float
        The spectral risk of the squared distances.
    risk_weights_ : ndarray of shape (n_samples,)
        How much each training row drives the fit; they sum to 1.
    inlier_mask_ : ndarray of shape (n_samples,)
        False for the training rows that the spectrum trims.
    offset_ : float
        A row whose :meth:`score_samples` is below this would have been trimmed. It is
        ``-inf`` under a spectrum that trims nothing. Under ``Truncated("auto")`` a
        tight cluster trims nearer rows too: :meth:`decision_function` tells which.
    n_iter_ : int
        The iterations of the best start.
    spectrum_ : Spectrum
        The spectrum that was used. ``Truncated("auto")`` gives the share that it kept.
    solver_ : solver object
        The solver that ran.
    history_ : dict of ndarray
        For each of those iterations: ``objective``, ``passes`` and ``time``.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        Their names, if ``X`` had names that are all strings.

    See Also
    --------
    SpectralGaussianMixture : Clusters with their own shapes and sizes.

    References
    ----------
    Cuesta-Albertos, Gordaliza and Matran, "Trimmed k-means: an attempt to robustify
    quantizers", Annals of Statistics, 1997.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralKMeans, Truncated
    >>> X = [[0], [1], [10], [11], [500]]
    >>> model = SpectralKMeans(2, spectrum=Truncated(0.8), random_state=0).fit(X)
    >>> sorted(model.cluster_centers_.ravel().tolist())
    [0.5, 10.5]
    >>> model.inlier_mask_
    array([ True,  True,  True,  True, False])
    """

    cluster_centers_: NDArray[Any]

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        spectrum: Spectrum | str = "auto",
        solver: Lloyd | SGD | str = "lloyd",
        init: str | ArrayLike | Callable[..., ArrayLike] = "robust-k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.spectrum = spectrum
        self.solver = solver
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose

    @fit_method
    def fit(
        self, X: MatrixLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the centres.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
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
        solver = cluster_solver(self.solver)
        settings = Settings(self.tol, self.max_iter, self._generator())
        X, sample_weight = aligned(X=X, sample_weight=sample_weight)
        design, weights = self._check_data(X, sample_weight, reset=True)
        rows = ClusterProblem(design, RowRisk(self._spectrum(), weights))
        solver._check_support(rows)
        progress = Progress(self, partial(self._snapshot, rows), None, X=X, y=y)
        settings, starts, limits = progress.attached_to(settings), self._starts, None
        if self._k and not self._finds_outliers:
            result = starts.search(solver, rows, settings)
        else:
            found = find_centers(rows, starts, settings, progress.step)
            problem = found.inliers(rows) if self._finds_outliers else rows
            progress.attributes = partial(self._snapshot, problem)
            result = solver._cluster(problem, found.centers, settings)
            limits = (
                partial(found.limits, rows, problem) if self._finds_outliers else None
            )
        losses = self._store(rows, weights, solver, result, limits)
        shares = np.bincount(self.labels_, self.risk_weights_, self.n_clusters_)
        self._stream = after_clustering(
            rows.risk, weights, losses, shares.astype(float), settings.rng
        )
        progress.finish(result)
        self._warn_of_empty_clusters(weights, "n_clusters")
        return self

    @fit_method
    def partial_fit(
        self, X: MatrixLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Take one pass of minibatch steps over a chunk of the data.

        The solver is ``SGD()``, unless ``solver`` is an SGD. Unless ``init`` is an
        array, the first chunk is clustered for a start, so it should hold rows of
        every cluster. Under ``Truncated("auto")`` the cutoffs follow the distances of
        the last rows. Under a given share, rows are trimmed within each batch: see
        :ref:`minibatch-bias`. The fitted attributes other than the centres describe
        this chunk alone.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to cluster.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        self
            The updated estimator.
        """
        self._check_params()
        solver = stream_solver(cluster_solver(self.solver))
        first = not hasattr(self, "cluster_centers_")
        X, sample_weight = aligned(X=X, sample_weight=sample_weight)
        design, weights = self._check_data(X, sample_weight, first, allow_zero=True)
        if not weights.any():
            return self
        problem = ClusterProblem(design, RowRisk(self._spectrum(), weights))
        solver._check_support(problem)
        stream, centers = self._stream or Stream.start(self._generator()), None
        if not (first and (isinstance(self.init, str) or callable(self.init))):
            given = self.init if first else self.cluster_centers_
            shape = self._k or self.n_clusters_, self.n_features_in_
            centers = check_centers(given, shape)

        def cluster(rows: ClusterProblem) -> tuple[Floats, Floats | None]:
            settings = Settings(self.tol, self.max_iter, stream.generator())
            if self._k and not self._finds_outliers:
                return self._starts.search(Lloyd(), rows, settings).params, None
            found = find_centers(rows, self._starts, settings, progress.announce)
            return found.centers, found.first_limits if self._finds_outliers else None

        progress = Progress(self, partial(self._snapshot, problem), 1, X=X, y=y)
        limits = None
        if self._finds_outliers and centers is not None:
            limits = cluster(problem)[1] if first else self._limits
            limits = np.full(len(centers), -self.offset_) if limits is None else limits
        settings = Settings(self.tol, listener=progress)
        result, self._stream, limits = stream_clusters(
            solver, problem, weights, stream, centers, limits, cluster, settings
        )
        find_limits = None if limits is None else lambda _: limits
        self._store(problem, weights, solver, result, find_limits)
        progress.finish(result, streaming=True)
        return self

    @blockwise
    @serial_blas()
    def transform(self, X: MatrixLike) -> NDArray[Any]:
        """Return the distance from each row to each centre.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The rows. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The Euclidean distances.
        """
        return distances_to(self.cluster_centers_, self._check_matrix(X))

    def score(
        self, X: MatrixLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return minus the weighted sum of the squared distances.

        Under a falling spectrum, such as the default, none counts for more than 27
        times the median one. So outliers do not decide between models, and neither
        does the share that each trims.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        float
            Under ``Uniform()``, the score of :class:`~sklearn.cluster.KMeans`.
        """
        check_is_fitted(self)
        X, sample_weight = aligned(X=X, sample_weight=sample_weight)
        losses = -np.asarray(self.score_samples(X))
        weights = check_sample_weight(sample_weight, len(losses))
        risk = RowRisk("uniform", weights)
        if self._caps_losses:
            losses = np.minimum(losses, CAP * risk.typical(losses))
        return -risk.value(losses) * float(weights.sum())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    @serial_blas()
    def _measure(self, X: MatrixLike) -> Measures:
        design = LocalDesign(self._check_matrix(X))
        labels, distances, _ = design.nearest(self.cluster_centers_)
        return Measures(labels, distances, distances)

    def _check_params(self) -> None:
        super()._check_params()
        if isinstance(self.init, str) or self.init is None:
            check_option("init", self.init, SEEDERS)

    def _named(self, parameter: str, name: str) -> ParameterObject:
        is_solver = parameter == "solver"
        return cluster_solver(name) if is_solver else super()._named(parameter, name)

    def _later_attributes(self) -> dict[str, Any]:
        return super()._later_attributes() | {"n_clusters_": len(self.cluster_centers_)}

    @property
    def _k(self) -> int | None:
        is_drawn = Starts(self.init, None, 0).are_drawn
        return self._number("n_clusters", None if is_drawn else "init")

    @property
    def _starts(self) -> Starts:
        return Starts(self.init, self._n_starts, self._k or 0)

    def _snapshot(self, problem: ClusterProblem, centers: Floats) -> dict[str, Any]:
        model = {
            "cluster_centers_": centers.astype(problem.design.dtype),
            "n_clusters_": len(centers),
        }
        return model | self._cut(problem.risk, problem.at(centers).losses)

    def _store(
        self,
        problem: ClusterProblem,
        weights: Floats,
        solver: ClusterSolver,
        result: Result,
        find_limits: Callable[[Assignment], Floats] | None,
    ) -> Floats:
        """Set the fitted attributes, and return the rows' losses."""
        centers = result.params.astype(problem.design.dtype)
        _, labels, losses, _ = point = problem.at(centers)
        limits = find_limits(point) if find_limits else None
        exact = exact_distance(centers)
        self._store_run(problem.risk, solver, result)
        rows = Measures(labels, losses, losses)
        self._store_rows(problem.risk, rows, limits, exact * (self.objective_ <= exact))
        self.cluster_centers_, self.n_clusters_ = centers, len(centers)
        with np.errstate(over="ignore"):
            self.inertia_ = float((weights * losses).sum())
        if limits is not None:
            self.offset_ = -float(limits.max())
        return losses
