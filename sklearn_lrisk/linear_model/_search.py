"""Choosing a linear model's penalty and spectrum on held-out rows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import column_or_1d, indexable
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from .._estimator.base import fit_method
from .._estimator.progress import Progress
from .._utils.alignment import aligned
from .._utils.compat import declined, takes_sample_weight
from .._utils.dask import is_dask
from .._utils.typing import Floats, MatrixLike
from .._utils.validation import check_sample_weight
from .._utils.warn import warn
from ..metrics import _RiskScorer
from ..spectra import Truncated, _resolve_spectrum
from ._automatic import AutomaticLinearModel
from ._base import LinearModel
from ._folds import Branch, GivenScorer, OwnRisk, Table
from ._path import DEFAULT_EPS, Path, check_alphas
from ._runs import (
    Fold,
    candidate,
    deciding_scores,
    lower_branches,
    results_table,
    run_branches,
)

_OWN_PARAMETERS = "alphas", "cv", "scoring", "n_jobs"
_PRIVATE_STATE = "_noise", "_heaviest", "_was_weighted", "_trimmed_targets"
_LISTS = "spectrum", "l1_ratio"


class PathSearch(LinearModel):
    """What turns a linear model into one that cross-validates along paths."""

    _plain: ClassVar[type[AutomaticLinearModel]]
    alphas: int | ArrayLike
    cv: Any
    scoring: Any
    n_jobs: int | None

    @property
    def penalty(self) -> str:
        """The kind of penalty that was chosen, as for the plain estimator."""
        return "l1" if np.all(getattr(self, "l1_ratio_", self.l1_ratio)) else "l2"

    @fit_method
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        sample_group: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the parameters by cross-validation, and fit all rows with them.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the score.
        sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
            Each row's group, for the fits and for a score over groups.
        **params : dict
            ``groups``, for the splitter. Under metadata routing, whatever the splitter
            and ``scoring`` request.

        Returns
        -------
        self
            The fitted estimator.
        """
        alphas, models = check_alphas(self.alphas), self._plain_models()
        table = self._table(X, y, sample_weight, sample_group)
        for_splitter, scorer = self._route(models[0], table, params)
        # What the fit has declined was meant for the scorer alone.
        table = table._replace(**dict.fromkeys(declined(self, Table._fields)))
        branches = list(self._branches(models, table, alphas, scorer))
        folds = self._folds(table, for_splitter, branches)
        if scorer is None:
            # Nothing of the user's will see the rows, so convert them only once.
            table = table._replace(X=self._check_matrix(X, reset=True))
        progress = Progress(self, dict, len(folds) * len(branches), X=X, y=y)
        runs = run_branches(branches, folds, table, self.n_jobs, progress.step)
        while isinstance(alphas, int) and (lower := lower_branches(runs)):
            progress.announce("The score still improves, so the grid goes on")
            more = run_branches(lower, folds, table, self.n_jobs, progress.announce)
            runs = [old.followed_by(new) for old, new in zip(runs, more, strict=True)]
        self.cv_results_ = results_table(runs, self.scoring)
        best = self._choose([run.branch for run in runs], alphas)
        if self.warm_start:
            best.__dict__.update(_fitted_state(self))
        best.fit(X, table.y, table.sample_weight, table.sample_group)
        for name in _fitted_state(self):
            if name.startswith(("group", "label_", "suggested_")):
                delattr(self, name)
        self.__dict__.update(_fitted_state(best))
        progress.end()
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return where metadata go: to this estimator, the splitter and the scorer.

        Returns
        -------
        MetadataRouter
            The routes.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        splits = MethodMapping().add(caller="fit", callee="split")
        # check_cv would use up a generator of folds, which asks for no metadata.
        splitter = self.cv if hasattr(self.cv, "get_n_splits") else check_cv()
        router.add(splitter=splitter, method_mapping=splits)
        if self.scoring is not None:
            scores = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=check_scoring(self, self.scoring), method_mapping=scores)
        return router

    def _chosen(self) -> LinearModel:
        """Return the fitted plain estimator that it stands for."""
        best = self._plain_models()[0].set_params(
            alpha=self.alpha_, l1_ratio=self.l1_ratio_, spectrum=self._spectrum_chosen
        )
        best.__dict__.update(_fitted_state(self))
        return best

    def _why_no_stream(self, has_groups: bool = False) -> str | None:
        return f"A stream cannot be cross-validated. Use {self._plain.__name__}."

    def _later_attributes(self) -> dict[str, Any]:
        results = self.cv_results_
        chosen = self.alpha_, self.l1_ratio_, self._spectrum_chosen
        return {
            "mean_share_": 0.0,
            "best_params_": candidate(*chosen),
            "best_score_": float(np.nanmax(results["mean_test_score"])),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        del self.alpha  # It is the plain constructor's default.

    def _plain_models(self) -> list[AutomaticLinearModel]:
        """Return a plain estimator for each spectrum and ``l1_ratio``."""
        spectra, ratios = (_listed(name, getattr(self, name)) for name in _LISTS)
        if len(spectra) > 1 and self.scoring is None:
            raise ValueError(
                "Risks under different spectra do not compare, so a list of spectra "
                "needs scoring. Give the risk that matters to you, such as "
                "scoring=make_risk_scorer(Superquantile(0.95))."
            )
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError(f"scoring must be one score; got {self.scoring!r}.")
        params = self.get_params(deep=False)
        shared = {k: v for k, v in params.items() if k not in _OWN_PARAMETERS}
        models = [
            self._plain(**shared | {"spectrum": spectrum, "l1_ratio": ratio})
            for spectrum, ratio in product(spectra, ratios)
        ]
        for model in models:
            model._check_params()
        return models

    def _table(
        self, X: MatrixLike, y: Any, sample_weight: Any, sample_group: Any
    ) -> Table:
        if is_dask(X):
            raise ValueError(
                f"{type(self).__name__} needs X in memory. On a Dask array, call "
                "regularization_path, and score its models on rows that you hold out."
            )
        X, y, sample_weight, sample_group = aligned(
            X=X, y=y, sample_weight=sample_weight, sample_group=sample_group
        )
        n_rows = self._check_matrix(X, reset=True).shape[0]
        if sample_weight is not None:
            sample_weight = check_sample_weight(sample_weight, n_rows)
        # One at a time, since the fit has the clearer message for unequal lengths.
        X, y, sample_group = (indexable(part)[0] for part in (X, y, sample_group))
        if np.ndim(y) == 2:
            y = column_or_1d(y, warn=True)
        return Table(X, y, sample_weight, sample_group)

    def _route(
        self, model: LinearModel, table: Table, params: dict[str, Any]
    ) -> tuple[dict[str, Any], GivenScorer | None]:
        """Return the splitter's keywords, and the user's scorer if there is one."""
        scorer = None if self.scoring is None else check_scoring(model, self.scoring)
        own = {"sample_weight": table.sample_weight, "sample_group": table.sample_group}
        own = {name: value for name, value in own.items() if value is not None}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **own, **params)
            given = scorer and GivenScorer(scorer, dict(routed.scorer.score))
            return dict(routed.splitter.split), given
        if unknown := sorted(params.keys() - {"groups"}):
            raise ValueError(
                f"fit got {unknown}, which need metadata routing. Call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        if scorer is None:
            return params, None
        if not (isinstance(scorer, _RiskScorer) and scorer._risk_over == "groups"):
            own.pop("sample_group", None)
        if "sample_weight" in own and not takes_sample_weight(scorer):
            warn(
                f"scoring={self.scoring!r} takes no sample_weight, so it is unweighted."
            )
            del own["sample_weight"]
        return params, GivenScorer(scorer, own)

    def _branches(
        self,
        models: list[AutomaticLinearModel],
        table: Table,
        alphas: int | Floats,
        scorer: GivenScorer | None,
    ) -> Iterator[Branch]:
        found = None  # The inliers are the same for every l1_ratio.
        for model in models:
            path = Path(model, *table, found if model._finds_outliers else None)
            found = path.inliers or found
            grid = path.grid(alphas, DEFAULT_EPS)
            yield Branch(
                path.for_folds(), grid, path.inliers, scorer or _own_risk(path)
            )

    def _folds(
        self, table: Table, for_splitter: dict[str, Any], branches: list[Branch]
    ) -> list[Fold]:
        """Return the folds, without those that have nothing to score."""
        splitter = check_cv(self.cv, table.y, classifier=is_classifier(self))
        rows, folds = np.arange(len(table.y)), []
        weights, scored = table.sample_weight, branches[0].scoring.weights
        for number, fold in enumerate(splitter.split(table.X, table.y, **for_splitter)):
            train, test = (rows[part] for part in fold)
            if not (len(train) if weights is None else weights[train].any()):
                raise ValueError(f"The training rows of fold {number} have no weight.")
            if len(test) if scored is None else scored[test].any():
                folds.append((train, test))
        if not folds:
            raise ValueError(f"cv={self.cv!r} gives no fold with rows to score.")
        return folds

    def _choose(self, branches: list[Branch], alphas: int | Floats) -> LinearModel:
        """Store what the search has chosen, and return that candidate, unfitted."""
        results, n_alphas = self.cv_results_, len(branches[0].alphas)
        n_ratios = len(_listed("l1_ratio", self.l1_ratio))
        turns = np.arange(n_alphas) if isinstance(alphas, int) else np.argsort(-alphas)

        def turn_in_a_grid_search(index: int) -> tuple[int, int, int]:
            number, place = divmod(index, n_alphas)
            return turns[place], number % n_ratios, number

        tied = np.flatnonzero(results["rank_test_score"] == 1).tolist()
        index = min(tied, key=turn_in_a_grid_search)
        branch = branches[index // n_alphas]
        self.best_params_ = dict(results["params"][index])
        self.best_score_ = float(deciding_scores(results)[index])
        self.alpha_, self.l1_ratio_, self._spectrum_chosen = self.best_params_.values()
        self.alphas_ = branch.alphas
        if isinstance(alphas, int):
            values = (getattr(self, name) for name in _LISTS)
            shape = [len(value) for value in values if _is_list(value)]
            self.alphas_ = np.reshape([b.alphas for b in branches], (*shape, n_alphas))
        best = clone(branch.model).set_params(alpha=self.alpha_, verbose=self.verbose)
        best.warm_start = self.warm_start
        best._known_inliers = branch.inliers
        return best


def _own_risk(path: Path) -> OwnRisk:
    task, spectrum = path.task, _resolve_spectrum(path.task.spectrum)
    # As in scikit-learn, the score is of the whole square.
    loss = "squared_error" if task.loss._constant_curvature else task.loss
    loss = "log_loss" if task.loss._has_classes else loss
    if path.inliers is not None:
        return OwnRisk("uniform", loss, task.weights * path.inliers.mask, None)
    if task.groups is not None:
        return OwnRisk(
            spectrum, loss, task.weights, task.groups.numbers, task.mean_share
        )
    far = path.far_rows() if isinstance(spectrum, Truncated) else None
    return OwnRisk(spectrum, loss, task.weights, None, task.mean_share, far)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (np.ndim(value) == 1)


def _listed(name: str, value: Any) -> list[Any]:
    if _is_list(value) and len(value) == 0:
        raise ValueError(f"{name} must not be an empty list.")
    return list(value) if _is_list(value) else [value]


def _fitted_state(model: LinearModel) -> dict[str, Any]:
    """Return what a plain estimator's ``fit`` has set."""
    return {
        name: value
        for name, value in vars(model).items()
        if name.endswith("_") or name in _PRIVATE_STATE
    }
