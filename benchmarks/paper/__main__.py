"""Reproduce the paper's experiments: print their figures, and save their plots."""

import warnings
from pathlib import Path

from matplotlib import pyplot
from sklearn.exceptions import ConvergenceWarning

from ..datasets import MissingData, folder_of, make_parser
from . import clustering, optimization, tails

EXPERIMENTS = {
    "solvers": optimization.solvers,
    "smoothing": optimization.smoothing,
    "sorting": optimization.sorting,
    "tails": tails.tails,
    "clustering": clustering.clustering,
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS)
    parser.add_argument(
        "--output", type=Path, default="doc/images", help="for the plots"
    )
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    pyplot.switch_backend("Agg")
    # The paper fixes the number of epochs.
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    for name in arguments.only:
        print(f"\n# {name}", flush=True)
        try:
            figure = EXPERIMENTS[name](folder_of(arguments))
        except MissingData as error:
            print(f"Skipped: {error}.")
        else:
            figure.savefig(arguments.output / f"paper_{name}.png", dpi=80)


if __name__ == "__main__":
    main()
