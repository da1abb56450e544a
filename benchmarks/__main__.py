"""Measure speed against peers, growth with the data, and accuracy."""

import os
import platform

import numpy as np
import scipy
import sklearn

from . import (
    accuracy,
    cliffs,
    clusters,
    constraints,
    everyday,
    growth,
    hard,
    images,
    outliers,
    paths,
    specialists,
    speed,
)
from .datasets import run_sections

SECTIONS = (
    everyday.SECTIONS
    | speed.SECTIONS
    | specialists.SECTIONS
    | hard.SECTIONS
    | cliffs.SECTIONS
    | paths.SECTIONS
    | constraints.SECTIONS
    | growth.SECTIONS
    | accuracy.SECTIONS
    | outliers.SECTIONS
    | clusters.SECTIONS
    | images.SECTIONS
)


def main() -> None:
    print(
        f"{platform.machine()}, {os.cpu_count()} cores; NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}, scikit-learn {sklearn.__version__}"
    )
    run_sections(SECTIONS, __doc__)


if __name__ == "__main__":
    main()
