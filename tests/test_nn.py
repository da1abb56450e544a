import copy
import io
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

import sklearn_lrisk
from problems import linear_data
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
    make_risk_scorer,
)

torch = pytest.importorskip("torch")
from torch.utils.checkpoint import checkpoint  # noqa: E402

from sklearn_lrisk.nn import SpectralRiskLoss, _weighing, spectral_risk  # noqa: E402


class Ramp(Spectrum):
    def cdf(self, t):
        return (t + t**2) / 2


SPECTRA = [
    *(Uniform(), Superquantile(0.7), Superquantile(1), ESRM(3), Extremile(2.5)),
    *(Truncated(0.6), LowerExtremile(), StepSpectrum([0, 1, 4]), Ramp()),
]
spectra = pytest.mark.parametrize("spectrum", SPECTRA, ids=repr)
SQUARES = torch.nn.MSELoss(reduction="none")


def random(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).random(shape), requires_grad=True)


def given(losses, target):
    """A criterion whose input is the losses."""
    return losses


def sort_and_dot(losses, spectrum):
    levels = np.linspace(0, 1, len(losses) + 1)
    return losses.sort().values @ torch.tensor(np.diff(spectrum.cdf(levels)))


def on_device(losses, spectrum):
    """The path of every device but the CPU."""
    weights = _weighing.weigh_on_device(
        losses, _weighing.RiskOptions(spectrum, 0, "chi2")
    )
    return _weighing.weighted_sum(losses, weights)


paths = pytest.mark.parametrize("risk", [spectral_risk, on_device])


def assert_same(actual, expected, inputs):
    assert actual.item() == pytest.approx(expected.item(), rel=1e-12)
    gradients = (torch.autograd.grad(value, inputs)[0] for value in (actual, expected))
    assert_allclose(*gradients, atol=1e-12)


@paths
@spectra
@pytest.mark.parametrize("n", [1, 17, 2500])
def test_agrees_with_sort_and_dot(risk, spectrum, n):
    losses = random(n)
    assert_same(risk(losses, spectrum), sort_and_dot(losses, spectrum), losses)


@paths
def test_ties_share_their_weight(risk):
    losses = torch.tensor([2.0, 1, 2, 5, 2, 0], requires_grad=True)
    risk(losses, Superquantile(0.5)).backward()
    assert_allclose(losses.grad, np.array([2, 0, 2, 3, 2, 0]) / 9, rtol=1e-6)


@spectra
def test_weights_are_repeated_rows_and_groups_are_their_means(spectrum):
    losses, counts = random(12), torch.arange(12) % 3
    expected = sort_and_dot(losses.repeat_interleave(counts), spectrum)
    assert_same(spectral_risk(losses, spectrum, sample_weight=counts), expected, losses)
    for groups in torch.arange(12) // 3, list("aaabbbcccddd"):
        expected = sort_and_dot(losses.view(4, 3).mean(1), spectrum)
        assert_same(
            spectral_risk(losses, spectrum, sample_group=groups), expected, losses
        )


@pytest.mark.parametrize("divergence", ["chi2", "kl"])
@pytest.mark.parametrize("spectrum", ["cvar", "esrm", "worst"])
@pytest.mark.parametrize(
    "extras", [{}, {"sample_weight": np.arange(9), "sample_group": np.arange(9) % 4}]
)
def test_the_smoothed_risk_passes_gradcheck(divergence, spectrum, extras):
    losses, options = random(9), {"smoothing": 0.3, "divergence": divergence}
    criterion = SpectralRiskLoss(given, spectrum, **options)
    assert criterion(losses, None, **extras).item() == pytest.approx(
        sklearn_lrisk.spectral_risk(
            losses.detach().numpy(), spectrum, **options, **extras
        )
    )
    assert torch.autograd.gradcheck(lambda x: criterion(x, None, **extras), losses)


@pytest.mark.parametrize("shape", [(8,), (8, 1), (8, 3, 2), (1, 5)])
def test_a_rows_loss_is_the_mean_over_its_other_axes(shape):
    input, target = random(*shape), random(*shape, seed=1)
    rows = ((input - target) ** 2).reshape(shape[0], -1).mean(1)
    assert_same(
        SpectralRiskLoss(SQUARES)(input, target), sort_and_dot(rows, ESRM()), input
    )


def test_the_unsmoothed_risk_never_leaves_its_device():
    """A tensor on this device has no values, so a copy to the CPU would raise."""
    input = torch.empty(8, 2, device="meta", dtype=torch.float16, requires_grad=True)
    risk = SpectralRiskLoss(given, "cvar")(input, None)
    risk.backward()
    assert (risk.device, risk.dtype, risk.shape) == (input.device, input.dtype, ())


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
@pytest.mark.parametrize("options", [{}, {"smoothing": 0.1}, {"memory": 8}])
def test_keeps_the_dtype_and_sums_in_single_precision(dtype, options):
    losses = (6e4 * random(5000)).to(dtype)
    risk = SpectralRiskLoss(given, **options).to(dtype)(losses, None)
    expected = sort_and_dot(losses.double(), ESRM()).item()
    assert risk.dtype == dtype
    assert risk.item() == pytest.approx(expected, rel=max(torch.finfo(dtype).eps, 1e-5))


def test_autocast_rounds_nothing():
    losses = random(100).float()
    with torch.autocast("cpu", torch.bfloat16):
        risk = spectral_risk(losses, "esrm")
    assert risk.dtype == torch.float32
    assert risk == spectral_risk(losses, "esrm")


@pytest.mark.parametrize("memory", [0, 8])
def test_runs_under_torch_compile(memory):
    plain, compiled = (SpectralRiskLoss(SQUARES, memory=memory) for _ in range(2))
    compiled = torch.compile(compiled, backend="eager")
    for seed in range(2):
        input, target = random(6, seed=seed), random(6, seed=9)
        assert_same(compiled(input, target), plain(input, target), input)


@paths
@spectra
def test_a_nan_spreads_and_infinity_counts_by_its_weight(risk, spectrum):
    assert risk(torch.tensor([1, np.nan, 3, 2, 4]), spectrum).isnan()
    value = risk(torch.tensor([1, np.inf, 3, 2, 4]), spectrum).item()
    assert value == (pytest.approx(2) if isinstance(spectrum, Truncated) else np.inf)


@pytest.mark.parametrize(
    "options",
    [
        {"smoothing": 1.0},
        {"smoothing": 1.0, "divergence": "kl"},
        {"sample_weight": [0, 1, 2]},
        {"sample_group": [0, 1, 1]},
    ],
)
def test_a_nan_spreads_under_every_option(options):
    assert spectral_risk(torch.tensor([1, np.nan, 3]), "cvar", **options).isnan()


@pytest.mark.parametrize("options", [{}, {"smoothing": 0.5}, {"memory": 4}])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("groups", [None, [0, 1, 1]])
def test_a_row_without_weight_is_dropped(options, bad, groups):
    masked, short = (SpectralRiskLoss(given, **options) for _ in range(2))
    for _ in range(2):
        losses = torch.tensor([1, 3, bad], dtype=torch.float64, requires_grad=True)
        expected = short(losses[:2], None, None, groups and groups[:2])
        assert_same(masked(losses, None, [1, 1, 0], groups), expected, losses)


@pytest.mark.parametrize("kind", [torch.nn.CrossEntropyLoss, torch.nn.NLLLoss])
@pytest.mark.parametrize("shape", [(12,), (6, 5), (4, 3, 2)])
@pytest.mark.parametrize("weight", [None, torch.tensor([1, 5, 0, 0.2]).double()])
@pytest.mark.parametrize("memory", [0, 8])
def test_uniform_is_the_mean_of_a_criterion_of_classes(kind, shape, weight, memory):
    scores = random(shape[0], 4, *shape[1:])
    labels = torch.tensor(np.random.default_rng(0).integers(-1, 4, shape))
    labels[0] = -1
    options = {"weight": weight, "ignore_index": -1}
    ours = SpectralRiskLoss(kind(reduction="none", **options), "uniform", memory=memory)
    for _ in range(2):
        assert_same(ours(scores, labels), kind(**options)(scores, labels), scores)
    nothing = ours(scores, labels * 0 - 1)
    assert nothing.isnan()
    assert not torch.autograd.grad(nothing, scores)[0].any()


def test_a_padded_sequence_is_ranked_by_its_own_tokens():
    scores, labels = random(3, 4, 6), torch.zeros(3, 6, dtype=torch.long)
    labels[0, 1:] = labels[1, 4:] = -100
    rows = [
        torch.nn.functional.cross_entropy(scores[[i]], labels[[i]]) for i in range(3)
    ]
    worst = SpectralRiskLoss(torch.nn.CrossEntropyLoss(reduction="none"), "worst")
    assert_same(worst(scores, labels), max(rows), scores)


@pytest.mark.parametrize(
    "criterion", [SQUARES, torch.nn.CrossEntropyLoss(reduction="none")], ids=repr
)
def test_the_plain_risk_works_under_transforms_and_in_one_graph(criterion):
    scores, ours = random(3, 6, 2), SpectralRiskLoss(criterion, Superquantile(0.5))
    labels = torch.tensor([0, 1, -100, 1, 1, 0])
    target = random(6, 2, seed=1).detach() if criterion is SQUARES else labels
    expected = torch.stack([ours(batch, target) for batch in scores])
    both = torch.func.vmap(torch.func.grad_and_value(lambda x: ours(x, target)))
    gradients, values = both(scores.detach())
    assert_allclose(values, expected.detach())
    assert_allclose(gradients, torch.autograd.grad(expected.sum(), scores)[0])
    torch.compiler.reset()
    compiled = torch.compile(ours, fullgraph=True, backend="aot_eager")
    for spectrum in (
        Superquantile(0.5),
        Superquantile(0.7),
        StepSpectrum([1, 3]),
        "esrm",
    ):
        ours.spectrum = spectrum
        for n in 6, 5:
            batch = scores[0, :n].detach().requires_grad_(), target[:n]
            assert_same(compiled(*batch), ours(*batch), batch[0])


def test_the_memory_can_be_built_on_the_meta_device():
    with torch.device("meta"):
        criterion = SpectralRiskLoss(given, "worst", memory=8)
    criterion.to_empty(device="cpu").past_weights.fill_(np.nan)
    criterion.reset_parameters()
    assert criterion(torch.tensor([1.0, 3]), None) == 3


def test_checkpointing_changes_neither_gradients_nor_memory():
    """Many batches wait for one backward pass, and each comes twice."""
    outcomes = []
    for call in lambda f, *a: f(*a), partial(checkpoint, use_reentrant=False):
        criterion, input = SpectralRiskLoss(SQUARES, memory=10), random(20, 4)
        sum(
            call(criterion, batch, torch.zeros(4).double())
            for batch in input.repeat_interleave(2, dim=0)
        ).backward()
        outcomes.append(torch.cat([input.grad.ravel(), criterion.past_losses]))
    assert_allclose(*outcomes, rtol=1e-14)


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpointing_may_not_repeat_a_memory(reentrant):
    criterion = SpectralRiskLoss(SQUARES, memory=10)
    risk = checkpoint(
        lambda x: criterion(x, 0 * x) ** 2, random(4), use_reentrant=reentrant
    )
    with pytest.raises(RuntimeError, match="memory"):
        risk.backward()


def test_training_goes_on_after_inference_mode():
    criterion = SpectralRiskLoss(given, "worst", memory=8)
    with torch.inference_mode():
        criterion(torch.tensor([1.0, 3], dtype=torch.float64), None)
    criterion(torch.tensor([2.0, 4], dtype=torch.float64), None)
    assert criterion.past_losses[:4].tolist() == [2, 4, 1, 3]


@pytest.mark.skipif(
    not hasattr(torch.nn, "LinearCrossEntropyLoss"), reason="needs a newer PyTorch"
)
@pytest.mark.parametrize("ignored", [None, 2])
def test_padding_under_a_fused_cross_entropy(ignored):
    hidden, labels = random(8, 5), torch.arange(8) % 4
    labels[:3] = ignored or -100
    inner = torch.nn.LinearCrossEntropyLoss(5, 4, ignore_index=ignored).double()
    expected, inner.reduction = inner(hidden, labels), "none"
    assert_same(SpectralRiskLoss(inner, "uniform")(hidden, labels), expected, hidden)


def test_no_class_in_bytes_is_taken_for_padding():
    scores, labels = random(3, 200), torch.tensor([0, 156, 199], dtype=torch.uint8)
    ours = SpectralRiskLoss(torch.nn.CrossEntropyLoss(reduction="none"), "uniform")
    expected = torch.nn.functional.cross_entropy(scores, labels.long())
    assert_same(ours(scores, labels), expected, scores)


def test_smoothed_labels_need_positive_class_weights():
    options = {"weight": torch.tensor([0.0, 1]), "label_smoothing": 0.1}
    with pytest.raises(ValueError, match="label_smoothing"):
        SpectralRiskLoss(torch.nn.CrossEntropyLoss(reduction="none", **options))


def test_an_exported_program_holds_its_own_spectrum():
    batch, file = (torch.zeros(4), torch.tensor([1.0, 2, 3, 4])), io.BytesIO()
    program = torch.export.export(SpectralRiskLoss(SQUARES, Superquantile(0.5)), batch)
    torch.export.save(program, file)
    assert torch.export.load(io.BytesIO(file.getvalue())).module()(*batch) == 12.5
    # Another process has nothing but the graph to go by.
    texts = [a for node in program.graph.nodes for a in node.args if isinstance(a, str)]
    assert [pickle.loads(bytes.fromhex(t)) for t in texts] == [Superquantile(0.5)]


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32])
def test_the_memory_keeps_the_precision_of_the_losses(dtype):
    first, loaded = (SpectralRiskLoss(given, "worst", memory=4) for _ in range(2))
    losses = torch.tensor([1 + 2e-12, 1 + 1e-12], dtype=torch.float64)
    first.to(dtype)(losses[:1], None)
    loaded.load_state_dict(first.state_dict())
    assert first(losses[1:], None) == loaded(losses[1:], None) == 0


def test_a_new_spectrum_or_level_takes_effect():
    losses, spectrum = torch.arange(4.0), Superquantile(0.5)
    criterion = SpectralRiskLoss(given, spectrum)
    assert criterion(losses, None) == 2.5
    spectrum.set_params(q=0.75)
    assert criterion(losses, None) == 3
    criterion.spectrum = Truncated(0.5)
    assert criterion(losses, None) == 0.5


def test_a_batch_is_ranked_among_the_last_losses():
    criterion = SpectralRiskLoss(given, Superquantile(0.75), memory=6)
    for batch in [99.0, 98], [1.0, 2, 3, 4], [5.0, 9], [np.nan, 50], [np.inf, 50]:
        criterion(torch.tensor(batch), None)
    assert criterion.eval()(torch.tensor([70.0, 80]), None) == 80
    # The worst quarter of 1, 2, 3, 4, 4.5, 5, 7 and 9 has a density of 4.
    losses = torch.tensor([7, 4.5], requires_grad=True)
    criterion.train()(losses, None).backward()
    assert losses.grad.tolist() == [4 / 2, 0]


def test_the_memory_holds_weights():
    weighted, repeated = (SpectralRiskLoss(given, memory=50).double() for _ in range(2))
    for seed in range(3):
        losses, counts = random(6, seed=seed), (torch.arange(6) + seed) % 4
        expected = repeated(losses.repeat_interleave(counts), None)
        assert_same(weighted(losses, None, counts), expected, losses)


@pytest.mark.parametrize("names", [(7, 3), ("a", "b"), (("a", 1), ("a", 2))])
def test_groups_are_ranked_by_their_running_means(names):
    criterion, (a, b) = SpectralRiskLoss(given, "worst", memory=8), names
    criterion(torch.tensor([100.0]), None)
    criterion(torch.tensor([9.0, 9]), None, sample_group=[b, b])
    criterion(torch.tensor([1.0, 1]), None, sample_group=[a, a])
    losses = torch.tensor([3.0, 2], requires_grad=True)
    criterion(losses, None, sample_group=[a, b]).backward()
    assert losses.grad.tolist() == pytest.approx([0, 1])


@pytest.mark.parametrize("n_batches", [1, 5])
def test_the_memory_survives_storage(n_batches):
    criterion, loaded = (SpectralRiskLoss(SQUARES, memory=12) for _ in range(2))
    target, groups, file = torch.zeros(4).double(), list("abab"), io.BytesIO()
    for seed in range(n_batches):
        criterion(random(4, seed=seed), target, sample_group=groups)
    torch.save(criterion.state_dict(), file)
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    data = pickle.dumps(criterion)
    assert b"nn._" not in data
    values = [
        other(random(4, seed=9), target, sample_group=list("abcc")).item()
        for other in (loaded, pickle.loads(data), copy.deepcopy(criterion), criterion)
    ]
    fresh = criterion.eval()(
        random(4, seed=9), target, sample_group=list("abcc")
    ).item()
    assert set(values) == {values[-1]} != {fresh}


@pytest.mark.parametrize(
    ("spectrum", "grouped"), [(Superquantile(0.98), False), ("worst", True)]
)
def test_memory_removes_the_bias_of_small_batches(spectrum, grouped):
    rng = np.random.default_rng(0)
    y, groups = rng.exponential(size=1024) ** 1.5, np.arange(1024) % 8
    y += 2 * (groups == 0) * grouped
    groups = groups if grouped else None
    best = SpectralRiskRegressor(spectrum).fit(0 * y[:, None], y, sample_group=groups)
    excess = {}
    for memory in 0, 1024:
        criterion, center = SpectralRiskLoss(SQUARES, spectrum, memory=memory), y.mean()
        for rate in np.geomspace(0.01, 0.0005, 10):
            for rows in rng.permutation(1024).reshape(-1, 16):
                input = torch.full(
                    (16,), center, dtype=torch.float64, requires_grad=True
                )
                names = groups[rows] if grouped else None
                criterion(input, torch.tensor(y[rows]), None, names).backward()
                center -= rate * input.grad.sum().item()
        risk = sklearn_lrisk.spectral_risk(
            (y - center) ** 2, spectrum, sample_group=groups
        )
        excess[memory] = risk / (2 * best.objective_) - 1
    assert excess[1024] < 0.005 < excess[0]


def test_a_search_tunes_the_spectrum_of_a_skorch_network():
    skorch = pytest.importorskip("skorch")
    X = linear_data("squared", n=128)[0].astype(np.float32)
    y = np.float32(np.arange(128) % 8 == 0)[:, None]
    torch.manual_seed(0)
    net = skorch.NeuralNetRegressor(
        torch.nn.Linear(X.shape[1], 1),
        criterion=SpectralRiskLoss,
        criterion__criterion=SQUARES,
        lr=0.1,
        max_epochs=20,
        verbose=0,
    )
    grid = {"criterion__spectrum": [Uniform(), Superquantile(0.8)]}
    for scored, best in (
        ("uniform", Uniform()),
        (Superquantile(0.9), Superquantile(0.8)),
    ):
        search = GridSearchCV(net, grid, scoring=make_risk_scorer(scored), cv=2)
        assert search.fit(X, y).best_estimator_.criterion_.spectrum == best
    assert_allclose(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: SpectralRiskLoss(torch.nn.MSELoss())(x, x), "reduction='none'"),
        (lambda x: SpectralRiskLoss(torch.nn.MSELoss), "must be a module"),
        (lambda x: SpectralRiskLoss(SQUARES, Truncated("auto")), "give a number"),
        (lambda x: spectral_risk(x, Truncated("auto")), "give a number"),
        (lambda x: SpectralRiskLoss(SQUARES, memory=-1), "memory must be"),
        (lambda x: SpectralRiskLoss(SQUARES, "truncated", smoothing=1), "smoothing=0"),
        (lambda x: spectral_risk(x, [0.5, 0.5]), "spectrum must be"),
        (lambda x: spectral_risk(x.sum(), "esrm"), "reduction='none'"),
        (lambda x: spectral_risk(x[:0], "esrm"), "non-empty"),
        (lambda x: spectral_risk(x[:, None], "esrm"), "flatten"),
        (lambda x: spectral_risk(x.long(), "esrm"), "floating-point"),
        (lambda x: spectral_risk(x, "esrm", sample_weight=-x), "negative"),
        (lambda x: spectral_risk(x, "esrm", sample_group=[0]), "one label for each"),
    ],
)
def test_rejects(call, message):
    with pytest.raises(ValueError, match=message):
        call(torch.ones(3))
