"""What a bug report needs to say about an installation."""

import platform
import sys
from importlib import metadata

from threadpoolctl import threadpool_info

from ._kernels.openmp import max_threads, uses_avx2, version

_LIBRARIES = (
    *("numpy", "scipy", "scikit-learn", "joblib", "psutil", "threadpoolctl", "tqdm"),
    *("matplotlib", "dask", "distributed", "torch", "pandas", "polars"),
)


def show_versions() -> None:
    """Print the versions in use, and whether the kernels have OpenMP and AVX2.

    Without OpenMP a fit runs on one thread. AVX2 is chosen at run time, in builds by
    GCC for Linux on x86-64.

    Examples
    --------
    >>> import sklearn_lrisk
    >>> sklearn_lrisk.show_versions()  # doctest: +ELLIPSIS
    sklearn-lrisk: ...
    OpenMP: ...
    AVX2: ...
    """
    openmp = f"yes (version {version()}, thread limit {max_threads()})"
    lines = [
        ("sklearn-lrisk", sys.modules[__package__].__version__),
        ("python", " ".join(sys.version.split())),
        ("platform", platform.platform()),
        *((name, _installed(name)) for name in _LIBRARIES),
        ("OpenMP", openmp if version() else "no"),
        ("AVX2", "yes" if uses_avx2() else "no"),
    ]
    for pool in threadpool_info():
        details = ", ".join(f"{key}={value}" for key, value in pool.items())
        lines.append(("thread pool", details))
    for name, value in lines:
        print(f"{name}: {value}")


def _installed(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
