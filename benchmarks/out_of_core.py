"""Fit Dask arrays on two workers: one on disk, and one that they hold in memory."""

import argparse
import resource
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster

from sklearn_lrisk import ESRM, SpectralRiskRegressor, Superquantile

from .datasets import correlated
from .speed import median_seconds

_BLOCK_ROWS, _N_FEATURES = 125_000, 50


def two_workers(memory_limit: str) -> LocalCluster:
    """Return a cluster of two single-threaded processes, on loopback."""
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=memory_limit,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def _write_block(path: Path, seed: int) -> np.ndarray:
    X, y = correlated(_BLOCK_ROWS, _N_FEATURES, seed)
    np.save(path, X)
    return y


def write_blocks(folder: Path, n_rows: int) -> tuple[da.Array, np.ndarray]:
    """Have the workers write X as .npy blocks, and return it with its target."""
    paths = [folder / f"{i}.npy" for i in range(n_rows // _BLOCK_ROWS)]
    targets = dask.compute(*map(dask.delayed(_write_block), paths, range(len(paths))))
    shape = _BLOCK_ROWS, _N_FEATURES
    blocks = [da.from_delayed(dask.delayed(np.load)(p), shape, float) for p in paths]
    return da.concatenate(blocks), np.concatenate(targets)


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(io.bytes_sent for name, io in counters.items() if name.startswith("lo"))


def on_disk(folder: Path, n_rows: int) -> None:
    with two_workers("1GB") as cluster, Client(cluster) as client:
        X, y = write_blocks(folder, n_rows)
        rounds = []

        def counting(*args: Any, **kwargs: Any) -> Any:
            rounds.append(None)
            return client.get(*args, **kwargs)

        idle, sent = psutil.Process().memory_info().rss, _loopback_bytes()
        started = time.perf_counter()
        with dask.config.set(scheduler=counting):
            model = SpectralRiskRegressor(ESRM(1)).fit(X, y)
        seconds, sent = time.perf_counter() - started, _loopback_bytes() - sent
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"On disk, {X.shape[0]:,} x {X.shape[1]} ({X.nbytes / 1e9:.1f} GB): "
        f"{seconds:.1f} s, relative gap {model.dual_gap_ / model.objective_:.1e}\n"
        f"  {len(rounds)} rounds of tasks, {seconds / len(rounds):.1f} s each\n"
        f"  {sent / 1e9:.2f} GB moved, {sent / len(rounds) / len(y):.1f} bytes for "
        "each row and round\n"
        f"  peak of the client with its scheduler {peak / 1e9:.2f} GB, "
        f"{(peak - idle) / len(y):.0f} bytes for each row above its "
        f"{idle / 1e9:.2f} GB before the fit",
        flush=True,
    )


def in_memory(folder: Path) -> None:
    with two_workers("4GB") as cluster, Client(cluster):
        lazy, y = write_blocks(folder, 2_000_000)
        lazy = lazy.persist()
        X = lazy.compute().copy()
        for spectrum in ESRM(1), Superquantile(0.9):
            fit = SpectralRiskRegressor(spectrum).fit
            spread, local = median_seconds(partial(fit, lazy, y), partial(fit, X, y))
            print(
                f"In memory, 2,000,000 x 50, {spectrum}: {spread:.2f} s on Dask, "
                f"{local:.2f} s in one process, ratio {spread / local:.1f} (target 3)"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000, help="400 bytes each")
    parser.add_argument("--scratch", help="the folder for the temporary blocks")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
        on_disk(Path(folder), max(arguments.rows, _BLOCK_ROWS))
        in_memory(Path(folder))


if __name__ == "__main__":
    main()
