"""Running a peer in R on many tables."""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .datasets import Data, MissingData

_SCRIPT = """
suppressMessages(library({package}))
set.seed(0)
for (file in commandArgs(TRUE)) {{
  table <- read.table(file)
  cat(tryCatch(suppressWarnings({{ {code} }}), error = function(e) NaN), "\\n")
}}
"""


def in_r(package: str, code: str, tables: list[Data]) -> list[np.ndarray]:
    """Return the numbers that the code gives for each table, or one NaN if it fails.

    The code finds the data frame ``table``, whose first column, ``V1``, is the target.
    """
    with TemporaryDirectory() as folder:
        script = Path(folder, "peer.R")
        script.write_text(_SCRIPT.format(package=package, code=code))
        files = [Path(folder, f"{number}.txt") for number in range(len(tables))]
        for file, (X, y) in zip(files, tables, strict=True):
            np.savetxt(file, np.column_stack([y, X]))
        command = [shutil.which("Rscript") or "false", script, *files]
        run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        raise MissingData(f"R's {package} is missing (Debian's r-cran-{package})")
    lines = run.stdout.replace("NA", "NaN").splitlines()
    return [np.array(line.split(), float) for line in lines]
