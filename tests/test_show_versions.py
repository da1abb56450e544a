from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import sklearn_lrisk
from sklearn_lrisk._kernels.openmp import max_threads


def report(capsys):
    sklearn_lrisk.show_versions()
    return dict(line.split(": ", 1) for line in capsys.readouterr().out.splitlines())


def test_names_the_versions_and_openmp(capsys):
    with threadpool_limits(3):
        lines, threaded = report(capsys), max_threads() == 3
    assert lines["sklearn-lrisk"] == sklearn_lrisk.__version__
    assert lines["numpy"] == np.__version__
    assert lines["OpenMP"].endswith("thread limit 3)" if threaded else "no")


def test_avx2_follows_the_processor(capsys):
    cpu, kernel = Path("/proc/cpuinfo"), Path(sklearn_lrisk._kernels.products.__file__)
    if not (cpu.exists() and b"dense_dot.avx2" in kernel.read_bytes()):
        pytest.skip("this build shows no choice of loops at run time")
    assert report(capsys)["AVX2"] == ("yes" if "avx2" in cpu.read_text() else "no")
