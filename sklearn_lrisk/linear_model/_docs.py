"""The parts of the docstrings that the regressor and the classifier share."""

from inspect import cleandoc, signature
from typing import Any, TypeVar

T = TypeVar("T", bound=type)

_PARAMETERS = """\
spectrum : Spectrum or str, default="auto"
        The weight of each quantile of the losses. A rising spectrum, such as
        ``ESRM`` or ``Superquantile``, guards the worst cases. A falling one, such as
        ``Truncated``, ignores outliers. A string names a spectrum at its defaults:
        "uniform", "superquantile" (or "cvar"), "extremile", "esrm", "truncated" or
        "lower_extremile". "worst" is ``Superquantile(1)``, the largest loss.
        "auto" is ``ESRM(1)`` for the squared error, for the linear loss, and over
        groups or classes. Otherwise it is ``Uniform()``, under which alone a
        probability, a quantile or a count is right.
    alpha : float or "auto", default="auto"
        The strength of the penalty, which is ``alpha / sum(sample_weight)`` times
        ``l1_ratio * |coef|_1 + (1 - l1_ratio) / 2 * ||coef||^2``. With 0 there can be
        many solutions: see :ref:`the manual <many-solutions>`. "auto" starts from
        what 1 would be on a target of unit size, so that the unit of ``y`` does not
        matter, or from 0 for the linear loss. A regressor's ridge then fades as the
        rows determine the model: see :ref:`default-penalty`.
    fit_intercept : bool, default=True
        Whether to fit an intercept, which is not penalised.
    smoothing : float, default=0.0
        Pulls the risk weights toward the sample weights; see
        :func:`~sklearn_lrisk.spectral_risk`. No solver needs it.
    divergence : {"chi2", "kl"}, default="chi2"
        The kind of smoothing.
    solver : str or solver object, default="auto"
        "newton", "lbfgs", "interior-point", "proximal-newton", "simplex", "lsvrg",
        "sgd", "srda", or one of these objects from :mod:`sklearn_lrisk.solvers`. "auto"
        plans with the first five, by what each is expected to cost.
    tol : float, default=1e-6
        Stop when ``dual_gap_ <= tol * objective_``. SGD, SRDA and fits under a falling
        spectrum stop when the objective improves by less than this share. With 0, a
        stochastic solver runs all its epochs.
    max_iter : int, default=None
        The limit on iterations, which are epochs for a stochastic solver. None is a
        generous limit of the solver's own.
    n_init : int or "auto", default="auto"
        The number of starts under a falling spectrum. "auto" is up to 500, more for
        more trimming and more features. A rising spectrum needs only one.
    warm_start : bool, default=False
        Whether to start from the previous fit. Under a falling spectrum that is one
        more start, and the only one if ``n_init=1``.
    random_state : int, RandomState instance or None, default=None
        Seeds the stochastic solvers and the starts under a falling spectrum.
    verbose : int, default=0
        1 prints the plan, and the objective and the gap as the fit runs, less often as
        it grows long. 2 prints every iteration.
    l1_ratio : float in [0, 1], default=0.0
        The share of the penalty that is L1, which sets coefficients to exactly 0. The
        stochastic solvers do not take a positive one."""

_RULES = """\
positive : bool, default=False
        Whether every coefficient must be at least 0. This and the next three parameters
        leave the intercept alone, and no stochastic solver takes them. See
        :doc:`/constraints`.
    bounds : (lower, upper) or dict, default=None
        Limits that ``coef_`` meets exactly. Each end is a number, or an array that
        broadcasts to ``coef_``. None and infinity are open ends. A dict maps a column's
        name or index to such a pair.
    constraints : :class:`~scipy.optimize.LinearConstraint` or list, default=None
        Limits on ``A @ coef_``, for a model with one output. They hold to 1e-9 of the
        size of their terms.
    penalty_factor : array-like of shape (n_features,) or dict, default=None
        Multiplies each feature's whole penalty, so 0 frees the feature. A dict maps a
        column's name or index to its factor, and the other columns keep 1.
    mean_share : float in [0, 1] or "auto", default="auto"
        The share of the risk that is the plain mean of the losses; the spectrum has the
        rest. "auto" is 0.01 if the spectrum can leave a group or a class without
        weight, as "worst" does, and otherwise 0. See :doc:`/groups`."""

_ATTRIBUTES = """\
objective_ : float
        The risk of the training losses, with its ``mean_share_``, plus the penalty.
    dual_gap_ : float
        A proven bound on ``objective_`` minus the optimum. It is ``inf`` if no bound
        was found, and NaN under a falling spectrum, after ``partial_fit``, or for a
        loss without a conjugate. Under ``Truncated("auto")`` it proves the fit of the
        rows that were kept, and not their choice.
    risk_weights_ : ndarray of shape (n_samples,)
        How much each training row drives the fit; they sum to 1. Under a rising
        spectrum they are the dual point behind ``dual_gap_``.
    inlier_mask_ : ndarray of shape (n_samples,)
        False for the training rows that the spectrum trims.
    groups_ : ndarray of shape (n_groups,)
        The groups' labels, sorted. Only a risk over groups or classes has this
        attribute and the next two.
    group_losses_ : ndarray of shape (n_groups,)
        Each group's weighted mean training loss, or its plain mean if it has no weight.
        This is the fit's own loss, which for the squared error is *half* of what the
        scorer and the displays show by default.
    group_weights_ : ndarray of shape (n_groups,)
        How much each group drives the fit; they sum to 1.
    n_iter_ : int
        The number of iterations.
    alpha_ : float
        The strength of the penalty that was used.
    mean_share_ : float
        The share of the plain mean that was used.
    spectrum_ : Spectrum
        The spectrum that was used. ``Truncated("auto")`` gives the share that it kept.
    solver_ : solver object
        The solver that ran. Under "auto", the method that finished.
    history_ : dict of ndarray
        For each iteration: ``objective``, ``passes`` over the data, ``time`` in
        seconds, and the best ``dual_gap`` proven by then.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        Their names, if ``X`` had names that are all strings."""


def with_shared_docs(cls: T) -> T:
    """Fill in the shared parameters and attributes of a class's docstring."""
    doc = cls.__doc__ or ""
    # From Python 3.13 the compiler removes a docstring's indentation.
    indent = "\n    " if "\n    {parameters}" in doc else "\n"
    parts = {
        "{parameters}": _PARAMETERS,
        "{rules}": _RULES,
        "{attributes}": _ATTRIBUTES,
    }
    for key, text in parts.items():
        doc = doc.replace(key, text.replace("\n    ", indent))
    cls.__doc__ = doc
    return cls


_SEARCH = """\
It fits each fold along a path, chooses by the held-out rows, and then fits all rows.
See :doc:`/tuning`.

Parameters
----------
spectrum : Spectrum, str or a list of them, default="auto"
    As in the plain estimator. A list is searched, and needs ``scoring``.
alphas : int or array-like, default=30
    The values of ``alpha`` to try, or the size of a grid as in
    :func:`regularization_path`. Such a grid goes on downward while the score improves.
l1_ratio : float or list of floats, default=0.0
    As in the plain estimator. A list is searched.
cv : int, splitter or iterable, default=None
    As in ``GridSearchCV``. None is five folds, stratified for a classifier.
scoring : str or callable, default=None
    As in ``GridSearchCV``. None is minus the risk of all folds' held-out losses
    together, under the fit's own spectrum, loss, weights and ``risk_over``.
n_jobs : int, default=None
    The number of paths to fit at once.
{others}
    As in :class:`{plain}`.

Attributes
----------
alpha_, l1_ratio_ : float
    The best values. ``spectrum_`` is the best spectrum.
best_params_ : dict
    The best ``alpha``, ``l1_ratio`` and ``spectrum``, as they were given.
best_score_ : float
    Their pooled score, or the mean of their folds' scores if ``scoring`` is given.
alphas_ : ndarray of shape (..., n_alphas)
    The values that were tried, falling. An automatic grid has a leading axis for
    ``spectrum`` and for ``l1_ratio``, if that is a list.
cv_results_ : dict of ndarray
    The candidates, with their scores, ranks and times, under the keys of
    ``GridSearchCV``. Without ``scoring``, the ranks follow ``pooled_test_score``.
    Their order is that of the spectra, then of ``l1_ratio``, then of ``alphas_``.
coef_, intercept_, objective_, dual_gap_
    These and all other attributes of :class:`{plain}`, from the fit of all rows."""


def with_search_docs(cls: Any) -> Any:
    """Fill in the docstring of an estimator that cross-validates."""
    names = list(signature(cls.__init__).parameters)
    others = ", ".join(names[names.index("n_jobs") + 1 :])
    text = _SEARCH.format(others=others, plain=cls._plain.__name__)
    cls.__doc__ = cleandoc(cls.__doc__ or "").replace("{search}", text)
    return cls
