"""Choosing a linear model's penalty and spectrum on held-out rows."""

from itertools import product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import column_or_1d
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.parallel import Parallel, delayed

from .._estimator.base import fit_method
from .._estimator.progress import Progress
from .._utils.compat import take_rows, takes_sample_weight
from .._utils.dask import gathered, is_dask
from .._utils.groups import check_groups
from .._utils.threads import serial_blas
from .._utils.typing import Floats, Indices, MatrixLike
from .._utils.validation import check_sample_weight
from .._utils.warn import warn
from ..metrics import _RiskScorer, make_risk_scorer
from ._base import LinearModel
from ._outcome import Complaint, warn_of_many
from ._path import DEFAULT_EPS, Path, check_alphas

_OWN_PARAMETERS = "alphas", "cv", "scoring", "n_jobs"


class _Table(NamedTuple):
    """The arguments of ``fit``, as arrays."""

    X: MatrixLike
    y: Any
    sample_weight: Floats | None
    sample_group: Indices | None

    def take(self, rows: Indices) -> "_Table":
        parts: list[Any] = [None if part is None else part[rows] for part in self]
        return _Table(*parts)


class _Branch(NamedTuple):
    """One spectrum and ``l1_ratio``, with the alphas to try and how to score them."""

    model: LinearModel
    alphas: Floats
    scorer: Any


class PathSearch(LinearModel):
    """What turns a linear model into one that cross-validates along paths."""

    _plain: ClassVar[type[LinearModel]]
    alphas: int | ArrayLike
    cv: Any
    scoring: Any
    n_jobs: int | None

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments, from its ``locals()``."""
        self.__dict__.update((k, v) for k, v in arguments.items() if k != "self")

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
        paths = [Path(model, X, y, sample_weight, sample_group) for model in models[:1]]
        table = self._table(X, y, sample_weight, sample_group)
        paths += [Path(model, *table) for model in models[1:]]
        branches = [
            _Branch(model, path.grid(alphas, DEFAULT_EPS), self._scorer(model, table))
            for model, path in zip(models, paths, strict=True)
        ]
        for_splitter, for_scorer = self._route(branches[0].scorer, table, params)
        folds = self._folds(table, for_splitter)
        progress = Progress(self, dict, len(folds) * len(branches), X=X, y=y)
        scores = self._scores(branches, folds, table, for_scorer, progress)
        best = self._choose(branches, scores, alphas)
        if self.warm_start:
            best.__dict__.update(_fitted_state(self))
        best.fit(X, y, sample_weight=sample_weight, sample_group=sample_group)
        for name in _fitted_state(self):
            if name.startswith("group"):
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
        router.add(splitter=check_cv(self.cv), method_mapping=splits)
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
        return {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        del self.alpha  # It is the plain constructor's default.

    def _plain_models(self) -> list[LinearModel]:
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
    ) -> _Table:
        if is_dask(X):
            raise ValueError(
                f"{type(self).__name__} needs X in memory. On a Dask array, call "
                "regularization_path, and score its models on rows that you hold out."
            )
        X = self._check_matrix(X, reset=True)
        if sample_weight is not None:
            sample_weight = gathered(sample_weight, "sample_weight")
            sample_weight = check_sample_weight(sample_weight, X.shape[0])
        if sample_group is not None:
            sample_group = check_groups(sample_group, X.shape[0]).numbers
        return _Table(X, column_or_1d(gathered(y)), sample_weight, sample_group)

    def _scorer(self, model: LinearModel, table: _Table) -> Any:
        if self.scoring is not None:
            return check_scoring(model, self.scoring)
        over, spectrum = model.risk_over, model.spectrum
        if over == "auto":
            over = "rows" if table.sample_group is None else "groups"
        if model._finds_level:
            # Scores at different levels would not compare.
            spectrum = clone(model).set_params(verbose=0).fit(*table).spectrum_
        loss = getattr(model, "loss", "log_loss")
        return make_risk_scorer(spectrum, loss=loss, risk_over=over)

    def _route(
        self, scorer: Any, table: _Table, params: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the keywords of the splitter, and those of the scorer on all rows."""
        own = {"sample_weight": table.sample_weight, "sample_group": table.sample_group}
        own = {name: value for name, value in own.items() if value is not None}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **own, **params)
            params = dict(routed.splitter.split)
            if self.scoring is not None:
                return params, dict(routed.scorer.score)
        elif unknown := sorted(params.keys() - {"groups"}):
            raise ValueError(
                f"fit got {unknown}, which need metadata routing. Call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        if not (isinstance(scorer, _RiskScorer) and scorer._risk_over == "groups"):
            own.pop("sample_group", None)
        if "sample_weight" in own and not takes_sample_weight(scorer):
            warn(
                f"scoring={self.scoring!r} takes no sample_weight, so it is unweighted."
            )
            del own["sample_weight"]
        return params, own

    def _folds(
        self, table: _Table, for_splitter: dict[str, Any]
    ) -> list[tuple[Indices, Indices]]:
        splitter = check_cv(self.cv, table.y, classifier=is_classifier(self))
        folds = list(splitter.split(table.X, table.y, **for_splitter))
        if not folds:
            raise ValueError(f"cv={self.cv!r} gives no folds.")
        for number, (train, _) in enumerate(folds if is_classifier(self) else []):
            if len(missing := np.setdiff1d(table.y, table.y[train])):
                raise ValueError(
                    f"The training rows of fold {number} lack the classes "
                    f"{missing.tolist()}. Use a stratified cv, and drop or merge any "
                    "class of one row."
                )
        return folds

    def _scores(
        self,
        branches: list[_Branch],
        folds: list[tuple[Indices, Indices]],
        table: _Table,
        for_scorer: dict[str, Any],
        progress: Progress,
    ) -> Floats:
        """Return the scores: a row for each candidate, and a column for each fold."""
        jobs = list(product(branches, folds))
        outcomes = Parallel(self.n_jobs, return_as="generator")(
            delayed(_score_path)(branch, table, *fold, for_scorer)
            for branch, fold in jobs
        )
        scores, complaints = [], []
        for number, (values, texts) in enumerate(outcomes, 1):
            scores.append(values)
            complaints += texts
            progress.step(f"Path {number} of {len(jobs)}: best score {max(values):.6g}")
        warn_of_many(complaints, np.size(scores))
        by_branch = np.reshape(scores, (len(branches), len(folds), -1))
        return by_branch.transpose(0, 2, 1).reshape(-1, len(folds))

    def _choose(
        self, branches: list[_Branch], scores: Floats, alphas: int | Floats
    ) -> LinearModel:
        """Store the search's results, and return the best candidate, unfitted."""
        means, n_alphas = scores.mean(axis=1), len(branches[0].alphas)
        if np.isnan(means).all():
            raise ValueError(f"scoring={self.scoring!r} is NaN for every candidate.")
        ranks = rankdata(-np.where(np.isnan(means), -np.inf, means), "min")
        params = [
            {"alpha": alpha, "l1_ratio": model.l1_ratio, "spectrum": model.spectrum}
            for model, grid, _ in branches
            for alpha in grid.tolist()
        ]
        self.cv_results_ = {
            **{f"param_{k}": _column([row[k] for row in params]) for k in params[0]},
            "params": params,
            **{f"split{i}_test_score": column for i, column in enumerate(scores.T)},
            "mean_test_score": means,
            "std_test_score": scores.std(axis=1),
            "rank_test_score": ranks.astype(np.int32),
        }
        # Among ties GridSearchCV takes the first alpha as given, then the first ratio.
        turns = np.arange(n_alphas) if isinstance(alphas, int) else np.argsort(-alphas)
        n_ratios = len(_listed("l1_ratio", self.l1_ratio))
        tied = (divmod(index, n_alphas) for index in np.flatnonzero(ranks == 1))
        branch, place = min(
            tied, key=lambda at: (turns[at[1]], at[0] % n_ratios, at[0])
        )
        model, grid, _ = branches[branch]
        self._spectrum_chosen = model.spectrum
        self.alpha_, self.l1_ratio_, self.alphas_ = (
            float(grid[place]),
            model.l1_ratio,
            grid,
        )
        if isinstance(alphas, int):
            values = (getattr(self, name) for name in _LISTS)
            shape = [len(value) for value in values if _is_list(value)]
            self.alphas_ = np.reshape([b.alphas for b in branches], (*shape, n_alphas))
            if n_alphas > 1 and place in (0, n_alphas - 1):
                _warn_of_edge(self.alpha_, lowest=bool(place))
        return clone(model).set_params(alpha=self.alpha_)


_LISTS = "spectrum", "l1_ratio"


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (np.ndim(value) == 1)


def _listed(name: str, value: Any) -> list[Any]:
    if _is_list(value) and len(value) == 0:
        raise ValueError(f"{name} must not be an empty list.")
    return list(value) if _is_list(value) else [value]


def _column(values: list[Any]) -> Any:
    return (
        np.array(values)
        if isinstance(values[0], float)
        else np.fromiter(values, object)
    )


def _fitted_state(model: LinearModel) -> dict[str, Any]:
    """Return what a plain estimator's ``fit`` has set."""
    return {
        name: value
        for name, value in vars(model).items()
        if name.endswith("_") or name in ("_loss", "_heaviest")
    }


def _score_path(
    branch: _Branch,
    table: _Table,
    train: Indices,
    test: Indices,
    for_scorer: dict[str, Any],
) -> tuple[list[float], list[Complaint]]:
    """Return each alpha's held-out score, and what its fit has to warn of."""
    held_out, n = table.take(test), len(table.y)
    keywords = {
        name: take_rows(value, test) if np.shape(value)[:1] == (n,) else value
        for name, value in for_scorer.items()
    }
    with serial_blas():
        path = Path(clone(branch.model).set_params(verbose=0), *table.take(train))
        scores = [
            float(branch.scorer(model, held_out.X, held_out.y, **keywords))
            for model in path.fits(branch.alphas)
        ]
    return scores, path.complaints


def _warn_of_edge(alpha: float, lowest: bool) -> None:
    advice = (
        "A smaller one may be better, or none may be needed: pass alphas yourself."
        if lowest
        else "That leaves little or nothing of the coefficients, so the features may "
        "not help under this spectrum."
    )
    warn(
        f"The best alpha, {alpha:.6g}, is at the edge of the automatic grid: it is the "
        f"{'smallest' if lowest else 'largest'}. {advice}"
    )
