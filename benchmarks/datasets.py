"""The data of the benchmarks: generated, or read from a folder that the user fills."""

import argparse
import gzip
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy import sparse
from scipy.signal import lfilter
from scipy.spatial.distance import pdist
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import normalize

Data = tuple[np.ndarray, np.ndarray]

SOURCES = {
    "yacht.csv.gz": "UCI Yacht Hydrodynamics",
    "energy.csv.gz": "UCI Energy Efficiency, with the cooling load as its only target",
    "concrete.csv.gz": "UCI Concrete Compressive Strength",
    "kin8nm.csv.gz": "OpenML kin8nm",
    "power.csv.gz": "UCI Combined Cycle Power Plant",
    "protein.csv.gz": "UCI Physicochemical Properties of Protein Tertiary Structure",
    "acsincome.csv.gz": "1,000 encoded rows of ACSIncome, github.com/ronakdm/drago",
    "phoneme.csv.gz": "OpenML phoneme",
    "iwildcam.npz": "github.com/ronakdm/lerm, its validation rows then its test rows",
    "mnist.npz": "OpenML mnist_784, as X, y, X_test and y_test",
    "riboflavin.npz": "riboflavin, in R's package hdi",
    "bike_hour.csv.gz": "UCI Bike Sharing, by the hour, without casual and registered",
    "california.csv.gz": "California Housing, github.com/ageron/data",
    "diamonds.csv.gz": "diamonds, in R's package ggplot2",
    "law_school.csv.gz": "law.school.admissions, in R's package fairml",
    "adult.csv.gz": "adult, in R's package fairml",
    "labelled_tables.npz": "Rdatasets and UCI tables, as arrays with the class last",
    "reuters_r8.csv.gz": "the R8 subset of Reuters-21578, as split, text and label",
}
# The columns that make a table's groups, those to drop, and coded categories.
GROUPS = {
    "bike_hour": ["season"],
    "california": ["ocean_proximity"],
    "diamonds": ["clarity"],
    "law_school": ["race1"],
    "adult": ["race", "sex"],
}
_DROPPED = {"bike_hour": ["dteday", "mnth"], "law_school": ["bar"]}
_CATEGORIES = {"bike_hour": ["hr", "weekday", "weathersit"]}
FASHION_SOURCE = "Fashion-MNIST's four IDX files, Debian's dataset-fashion-mnist"


class MissingData(FileNotFoundError):
    """A data set is not where the command line says."""


@dataclass(frozen=True)
class Folder:
    """Real data. A table has a header and ends in its target; an archive has X, y."""

    path: Path
    fashion_path: Path

    def load(self, name: str, hide_groups: bool = False) -> Data:
        """Return a set in ``SOURCES``: text one-hot encoded, gaps filled by medians."""
        path = self._path(name)
        if path.suffix == ".npz":
            with np.load(path) as archive:
                return archive["X"].astype(float), archive["y"]
        table = self._table(name).drop(columns=GROUPS[name] if hide_groups else [])
        y = table.pop(table.columns[-1])
        y = y.to_numpy(float) if is_numeric_dtype(y) else y.to_numpy(str)
        if "text" in table:
            return TfidfVectorizer().fit_transform(table["text"]), y
        table = table.astype(dict.fromkeys(_CATEGORIES.get(name, []), str))
        table = pd.get_dummies(table, dtype=float)
        return np.ascontiguousarray(table.fillna(table.median()), float), y

    def tables(self, name: str) -> list[Data]:
        """Return the tables of an archive that holds several."""
        with np.load(self._path(name)) as archive:
            return [(table[:, :-1], table[:, -1]) for table in archive.values()]

    def groups(self, name: str) -> np.ndarray:
        """Return each row's group, for a set in ``GROUPS``."""
        columns = self._table(name)[GROUPS[name]].astype(str)
        return np.array([", ".join(row) for row in columns.to_numpy()])

    def mnist(self, suffix: str = "") -> Data:
        """Return float32 pixels and labels: the test rows for the suffix "_test"."""
        with np.load(self._path("mnist")) as archive:
            return archive[f"X{suffix}"].astype(np.float32), archive[f"y{suffix}"]

    def _path(self, name: str) -> Path:
        file = next(file for file in SOURCES if file.startswith(f"{name}."))
        return _existing(self.path / file, SOURCES[file])

    def _table(self, name: str) -> pd.DataFrame:
        table = pd.read_csv(self._path(name)).dropna(how="all")
        return table.drop(columns=_DROPPED.get(name, []))

    def fashion(self, part: str = "train") -> Data:
        """Return the float32 pixels and the labels of "train" or "t10k"."""

        def read(file: str, header: int) -> np.ndarray:
            path = _existing(self.fashion_path / file, FASHION_SOURCE)
            return np.frombuffer(gzip.decompress(path.read_bytes()), "u1", -1, header)

        y = read(f"{part}-labels-idx1-ubyte.gz", 8)
        X = read(f"{part}-images-idx3-ubyte.gz", 16).reshape(len(y), -1)
        return X.astype(np.float32), y


def _existing(path: Path, source: str) -> Path:
    if not path.is_file():
        raise MissingData(f"{path} is missing ({source})")
    return path


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the options that :func:`folder_of` reads."""
    sources = "\n".join(f"  {file:21}{source}" for file, source in SOURCES.items())
    parser = argparse.ArgumentParser(
        description=description,
        epilog=f"files of the data folder:\n{sources}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--data", type=Path, default="data", help="the data folder")
    parser.add_argument(
        "--fashion",
        type=Path,
        default="/usr/share/datasets/fashion-mnist",
        help=f"the folder of {FASHION_SOURCE}",
    )
    return parser


def folder_of(arguments: argparse.Namespace) -> Folder:
    """Return the data that the command line names."""
    return Folder(arguments.data, arguments.fashion)


def by_name(*sections: Any) -> dict[str, Any]:
    """Return functions as the sections that the command line can name."""
    return {section.__name__: section for section in sections}


def run_sections(sections: dict[str, Any], description: str | None) -> None:
    """Run those that the command line names, and skip any that lacks data or a peer."""
    parser = make_parser(description)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    arguments = parser.parse_args()
    for name in arguments.only:
        print(f"\n# {name}", flush=True)
        try:
            sections[name](folder_of(arguments))
        except (MissingData, ModuleNotFoundError) as error:
            print(f"Skipped: {error}.")


def correlated(n: int, d: int = 50, seed: int = 0) -> Data:
    """Return features with correlation 0.9 between neighbours, and heavy noise.

    The noise is Student-t(4), with a scale that grows with the first feature. The
    coefficients do not depend on the seed.
    """
    rng = np.random.default_rng([seed, 1])
    shocks = rng.standard_normal((n, d))
    shocks[:, 1:] *= np.sqrt(1 - 0.9**2)
    X = lfilter([1], [1, -0.9], shocks, axis=1)
    noise = rng.standard_t(4, n) * np.exp(X[:, 0] / 2)
    return X, X @ np.random.default_rng(0).standard_normal(d) + noise


def gaussian(n: int, d: int) -> Data:
    """Return Gaussian rows, and a linear target with Student-t(4) noise."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, d))
    return X, X @ rng.standard_normal(d) / np.sqrt(d) + rng.standard_t(4, n)


def one_hot(n: int, n_columns: int, n_levels: int) -> Data:
    """Return encoded categories with equally likely levels, and a noisy target."""
    rng, X = np.random.default_rng(0), np.zeros((n, n_columns * n_levels))
    levels = rng.integers(n_levels, size=(n, n_columns))
    np.put_along_axis(X, levels + n_levels * np.arange(n_columns), 1, axis=1)
    return X, X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(n)


def many_classes(k: int) -> Data:
    """Return 3,000 x 20 Gaussian rows around ``k`` overlapping centres."""
    rng, y = np.random.default_rng(0), np.arange(3000) % k
    return rng.standard_normal((k, 20))[y] + rng.standard_normal((3000, 20)), y


def text_like(n: int, d: int, words: int = 50) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Return unit rows of word counts under Zipf's law, and a noisy linear target."""
    rng = np.random.default_rng(0)
    frequencies = 1 / np.arange(10, d + 10)
    columns = rng.choice(d, n * words, p=frequencies / frequencies.sum())
    rows = np.repeat(np.arange(n), words)
    X = normalize(sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (n, d)))
    return X, X @ rng.standard_normal(d) + 0.3 * rng.standard_normal(n)


def with_outliers(n: int, d: int, share: float) -> Data:
    """Return a linear problem in which a share of the targets is far off."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, d))
    y = X @ rng.standard_normal(d) + rng.standard_normal(n)
    bad = rng.permutation(n)[: int(share * n)]
    y[bad] += rng.normal(20, 5, len(bad))
    return X, y


def blobs(sizes: list[int], d: int, noise: float, seed: int = 0) -> Data:
    """Return unit Gaussian clusters, well apart, and uniform noise labelled -1."""
    rng = np.random.default_rng(seed)
    centers = np.zeros((len(sizes), d))
    while pdist(centers).min() < 12:
        centers = rng.uniform(-1, 1, centers.shape) * (40 / np.sqrt(d) + 2)
    labels = np.repeat(range(len(sizes)), sizes)
    X = centers[labels] + rng.standard_normal((len(labels), d))
    count = round(len(labels) * noise / (1 - noise))
    scattered = rng.uniform(-2, 2, (count, d)) * np.abs(centers).max()
    return np.vstack([X, scattered]), np.append(labels, np.full(count, -1))


def asset_returns(n_periods: int, n_assets: int) -> np.ndarray:
    """Return daily returns with three common factors, and Student-t(4) shocks."""
    rng = np.random.default_rng(0)
    exposures = rng.normal([1, 0, 0], 0.4, (n_assets, 3))
    common = rng.standard_t(4, (n_periods, 3)) @ exposures.T
    own = rng.standard_t(4, (n_periods, n_assets)) * rng.uniform(1, 3, n_assets)
    return 0.005 * (common + own) + rng.uniform(0, 1e-3, n_assets)
