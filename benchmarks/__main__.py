"""Measure speed against peers, growth with the data, and accuracy."""

import os
import platform

import numpy as np
import scipy
import sklearn

from . import accuracy, cliffs, clusters, growth, hard, outliers, paths, speed
from .datasets import MissingData, folder_of, make_parser

SECTIONS = (
    speed.SECTIONS
    | hard.SECTIONS
    | cliffs.SECTIONS
    | paths.SECTIONS
    | growth.SECTIONS
    | accuracy.SECTIONS
    | outliers.SECTIONS
    | clusters.SECTIONS
)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    arguments = parser.parse_args()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores; NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}, scikit-learn {sklearn.__version__}"
    )
    for name in arguments.only:
        print(f"\n# {name}", flush=True)
        try:
            SECTIONS[name](folder_of(arguments))
        except MissingData as error:
            print(f"Skipped: {error}.")


if __name__ == "__main__":
    main()
