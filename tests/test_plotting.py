import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from problems import linear_data
from sklearn_lrisk import (
    Extremile,
    SpectralKMeans,
    SpectralRiskRegressor,
    Truncated,
    spectral_risk,
)
from sklearn_lrisk.losses import SquaredError
from sklearn_lrisk.plotting import (
    ConvergenceDisplay,
    GroupLossDisplay,
    LossQuantileDisplay,
    OutlierMapDisplay,
    PathDisplay,
    SpectrumDisplay,
    TradeOffDisplay,
)

X, y = linear_data("squared")


def test_spectra_share_axes():
    first = SpectrumDisplay.from_spectrum(Extremile(2), n=4, color="red")
    levels, density = first.line_.get_data()
    assert_allclose(density, 2 * levels)
    areas = [bar.get_width() * bar.get_height() for bar in first.bars_]
    assert_allclose(areas, np.array([1, 3, 5, 7]) / 16)
    assert first.line_.get_color() == "red"
    second = SpectrumDisplay.from_spectrum("uniform", ax=first.ax_)
    assert second.figure_ is first.figure_
    labels = [text.get_text() for text in second.ax_.get_legend().get_texts()]
    assert labels == ["Extremile(r=2)", "Uniform()"]


def test_loss_quantiles():
    model, baseline = SpectralRiskRegressor("cvar").fit(X, y), Ridge().fit(X, y)
    ours, theirs = (np.sort((fit.predict(X) - y) ** 2) for fit in (model, baseline))
    levels = (np.arange(60) + 0.5) / 60
    alone = LossQuantileDisplay.from_estimator(model, X, y, levels=levels)
    assert_allclose(alone.line_.get_ydata(), ours)
    assert alone.ax_.get_ylabel() == "Squared error"
    both = LossQuantileDisplay.from_estimator(
        model, X, y, baseline=baseline, levels=levels
    )
    assert_allclose(both.line_.get_ydata(), ours - theirs)


def test_quantile_weights_are_repetition():
    weighted = LossQuantileDisplay.from_losses([0, 1, 2], sample_weight=[0, 2, 1])
    assert_allclose(
        weighted.quantiles, LossQuantileDisplay.from_losses([1, 1, 2]).quantiles
    )


def test_heavy_tails_get_readable_axes():
    losses = np.random.default_rng(0).pareto(1, 1000)
    assert (
        LossQuantileDisplay.from_losses(np.log1p(losses)).ax_.get_yscale() == "linear"
    )
    assert LossQuantileDisplay.from_losses(losses).ax_.get_yscale() == "symlog"
    display = LossQuantileDisplay.from_losses(losses, xscale="tail", yscale="linear")
    places = display.ax_.transData.transform([[0, 0], [0.9, 0], [0.99, 0]])[:, 0]
    assert places[2] - places[1] == pytest.approx(places[1] - places[0])
    assert display.levels[-1] == pytest.approx(0.999)
    assert display.ax_.get_yscale() == "linear"


def test_group_losses():
    groups = np.array(["b", "a", "c"])[np.arange(60) % 3]
    model = SpectralRiskRegressor("worst").fit(X, y, sample_group=groups)
    baseline = Ridge().fit(X, y)
    display = GroupLossDisplay.from_estimator(
        model, X, y, groups, baseline, sample_weight=groups != "c"
    )
    for bars, fit in (display.bars_, model), (display.baseline_bars_, baseline):
        errors = (fit.predict(X) - y) ** 2
        assert_allclose(bars.datavalues, [errors[groups == g].mean() for g in "ab"])
    assert [label.get_text() for label in display.ax_.get_xticklabels()] == ["a", "b"]


def test_convergence():
    pipeline = make_pipeline(StandardScaler(), SpectralRiskRegressor("cvar")).fit(X, y)
    model, display = pipeline[-1], ConvergenceDisplay.from_estimator(pipeline)
    passes, excess = display.line_.get_data()
    assert_allclose(passes, model.history_["passes"])
    assert excess.min() == pytest.approx(model.dual_gap_, abs=1e-15)
    assert display.ax_.get_yscale() == "log"
    assert display.ax_.get_ylabel() == "Objective minus its lower bound"
    given = ConvergenceDisplay.from_estimator(pipeline, optimum=0.1)
    assert given.ax_.get_ylabel() == "Objective minus the optimum"


def test_convergence_without_a_bound():
    model = SpectralKMeans(random_state=0).fit(X)
    steps, values = ConvergenceDisplay.from_estimator(
        model, x="iteration"
    ).line_.get_data()
    assert_allclose(steps, np.arange(model.n_iter_) + 1)
    assert_allclose(values, model.history_["objective"])


def test_rejects():
    with pytest.raises(ValueError, match="history_"):
        ConvergenceDisplay.from_estimator(Ridge().fit(X, y))
    with pytest.raises(ValueError, match="x must be"):
        ConvergenceDisplay.from_estimator(SpectralRiskRegressor().fit(X, y), x="epoch")
    with pytest.raises(ValueError, match="levels must"):
        LossQuantileDisplay.from_losses([1, 2], levels=[90])


def test_the_extras_are_optional():
    script = """
import sys
sys.modules.update(matplotlib=None, dask=None, distributed=None)
from sklearn_lrisk import SpectralRiskRegressor, plotting
model = SpectralRiskRegressor().fit([[0], [1]], [0, 1])
plotting.ConvergenceDisplay.from_estimator(model)
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert "ImportError: ConvergenceDisplay needs matplotlib" in result.stderr


@pytest.mark.parametrize(
    ("n_groups", "n_words", "given_axes"),
    [(3, 12, False), (30, 15, False), (5, 6, True)],
)
def test_long_group_names_are_shown_whole(n_groups, n_words, given_axes):
    names = [f"${k} to $9" + " income" * n_words for k in range(n_groups)]
    ax = pyplot.subplots()[1] if given_axes else None
    display = GroupLossDisplay(np.array(names), np.ones(n_groups)).plot(ax)
    display.figure_.canvas.draw()
    for name, label in zip(names, display.ax_.get_xticklabels(), strict=True):
        assert label.get_text().split() == name.split()
        assert not label.get_parse_math()
        assert (label.get_window_extent().min >= 0).all()
    assert display.ax_.bbox.height > 200


def test_the_axis_says_which_squared_error_is_halved():
    X, y = linear_data("squared")
    groups = np.arange(len(y)) % 3
    model = SpectralRiskRegressor().fit(X, y, sample_group=groups)
    for loss, factor, label in (
        ("auto", 2, "Mean squared error"),
        (SquaredError(), 1, "Mean half squared error"),
    ):
        display = GroupLossDisplay.from_estimator(model, X, y, groups, loss=loss)
        assert_allclose(display.losses, factor * model.group_losses_)
        assert display.ax_.get_ylabel() == label


def test_names_and_labels_stay_text():
    X, y = np.arange(20.0)[:, None], np.r_[50, np.sin(np.arange(19))]
    text = "$5_to_$9_"
    frame = pd.DataFrame(X, index=[text, *range(19)])
    model = SpectralRiskRegressor(Truncated("auto"), random_state=0).fit(frame, y)
    display = OutlierMapDisplay.from_estimator(model, frame, y, name=text)
    display.figure_.canvas.draw()
    assert display.labels_[0].get_text() == text
    assert display.ax_.get_legend().get_texts()[-1].get_text() == text


@pytest.mark.parametrize("groups", [None, np.arange(len(y)) % 5])
def test_a_relative_trade_off_with_weights_and_groups(groups):
    weights, tail, rows = np.linspace(0.5, 2, len(y)), Extremile(3), np.arange(len(y))
    folds = [(rows[::2], rows[1::2]), (rows[1::2], rows[::2])]
    pipeline = make_pipeline(StandardScaler(), SpectralRiskRegressor(alpha=0))
    options = {"sample_weight": weights, "sample_group": groups, "relative": True}
    display = TradeOffDisplay.from_estimator(
        pipeline, X, y, ["uniform", tail], tail=tail, cv=folds, **options
    )
    train, test = folds[0]
    fitted, scored = (
        {
            "sample_weight": weights[part],
            "sample_group": groups if groups is None else groups[part],
        }
        for part in folds[0]
    )
    model = SpectralRiskRegressor(tail, alpha=0).fit(X[train], y[train], **fitted)
    expected = spectral_risk((model.predict(X[test]) - y[test]) ** 2, tail, **scored)
    assert display.tails[1, 0] == pytest.approx(expected, rel=1e-2)
    points = [bar.lines[0].get_ydata()[0] for bar in display.errorbars_]
    assert_allclose(points, (display.tails / display.tails[0]).mean(axis=1))


def test_a_path_takes_the_short_names_of_line_properties():
    path = {"alphas": np.array([2.0, 1]), "coefs": np.arange(24.0).reshape(2, 12)}
    lines = PathDisplay.from_path(path, c="black", lw=3).lines_
    assert {(line.get_color(), line.get_linewidth()) for line in lines} == {
        ("black", 3)
    }


def test_a_figure_with_the_tail_scale_can_be_pickled():
    display = LossQuantileDisplay.from_losses(np.arange(1000.0), xscale="tail")
    axis = pickle.loads(pickle.dumps(display.figure_)).axes[0].xaxis
    assert axis.get_transform().transform([0.9, 0.999]) == pytest.approx([1, 3])
