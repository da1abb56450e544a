import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from sklearn_lrisk import SpectralKMeans, SpectralRiskClassifier, SpectralRiskRegressor

MODELS = [
    SpectralRiskRegressor("cvar", tol=1e-12),
    SpectralRiskClassifier(tol=1e-12),
    SpectralKMeans(3, random_state=0),
]
rng = np.random.default_rng(0)
X = np.column_stack([rng.integers(0, 50, (80, 3)), rng.integers(0, 2, 80)]).astype(
    float
)
y = np.digitize(X[:, 0] + rng.normal(0, 3, 80), [15, 30])


def nullable_frame(_):
    frame = pd.DataFrame(X, columns=list("abcd"))
    return frame.astype({"a": "Int64", "b": "Float32", "c": "uint8", "d": "boolean"})


def memmap(folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


def with_wide_indices(matrix):
    for name in ("indices", "indptr") if matrix.format != "coo" else ():
        setattr(matrix, name, getattr(matrix, name).astype(np.int64))
    if matrix.format == "coo":
        matrix.coords = tuple(axis.astype(np.int64) for axis in matrix.coords)
    return matrix


def unsorted_with_duplicates(cls, table):
    n, d = table.shape
    values = np.tile(table[:, ::-1] / 2, 2).ravel()
    indices = np.tile(np.arange(d)[::-1], 2 * n)
    return cls((values, indices, 2 * d * np.arange(n + 1)), shape=X.shape)


FORMATS = {
    "list": lambda _: X.tolist(),
    "pandas": nullable_frame,
    "polars": lambda _: pl.DataFrame(X).cast({"column_0": int, "column_3": bool}),
    "integers": lambda _: X.astype(np.int8),
    "float32": lambda _: X.astype(np.float32),
    "big-endian": lambda _: X.astype(">f8"),
    "big-endian float32": lambda _: X.astype(">f4"),
    "fortran": lambda _: np.asfortranarray(X),
    "strided": lambda _: np.repeat(np.repeat(X, 2, 0), 2, 1)[::2, ::2],
    "unaligned": lambda _: np.frombuffer(b"0" + X.tobytes(), offset=1).reshape(X.shape),
    "memmap": memmap,
    "csr": lambda _: sparse.csr_matrix(X),
    "csc": lambda _: sparse.csc_array(X),
    "coo": lambda _: sparse.coo_array(X.astype(np.float32)),
    "csr64": lambda _: with_wide_indices(sparse.csr_array(X)),
    "csc64": lambda _: with_wide_indices(sparse.csc_array(X)),
    "coo64": lambda _: with_wide_indices(sparse.coo_array(X)),
    "messy csr": lambda _: unsorted_with_duplicates(sparse.csr_array, X),
    "messy csc": lambda _: unsorted_with_duplicates(sparse.csc_array, X.T),
    "messy coo": lambda _: unsorted_with_duplicates(sparse.csr_array, X).tocoo(),
}


def stored(table):
    return np.array(table.data if sparse.issparse(table) else table, dtype=object)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("name", FORMATS)
def test_the_same_table_gives_the_same_model(model, name, tmp_path):
    table = FORMATS[name](tmp_path)
    before = stored(table)
    expected, actual = clone(model).fit(X, y), clone(model).fit(table, y)
    attribute = "coef_" if hasattr(expected, "coef_") else "cluster_centers_"
    assert_allclose(
        getattr(actual, attribute), getattr(expected, attribute), 1e-6, 1e-9
    )
    assert_allclose(actual.predict(table), expected.predict(X), atol=1e-6)
    assert_array_equal(stored(table), before)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("solver", [None, "sgd"])
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_reads_read_only_arrays(model, solver, method):
    arrays = {"X": X.copy(), "y": y.astype(float), "sample_weight": 1.0 + y}
    for array in arrays.values():
        array.flags.writeable = False
    model = clone(model).set_params(solver=solver or model.solver, tol=1e-2)
    if method == "partial_fit" and hasattr(model, "class_weight"):
        arrays["classes"] = [0, 1, 2]
    assert getattr(model, method)(**arrays).risk_weights_.sum() == pytest.approx(1)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_missing_value_in_a_nullable_column_is_named(model):
    frame = nullable_frame(None)
    frame.loc[3, "a"] = pd.NA
    with pytest.raises(ValueError, match="NaN"):
        clone(model).fit(frame, y)


def test_a_corrupt_sparse_matrix_is_an_error():
    matrix = sparse.csr_array(X)
    matrix.indices[5] = 1000
    with pytest.raises(ValueError, match="indices out of range"):
        SpectralRiskRegressor().fit(matrix, y)
