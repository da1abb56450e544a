"""Settings for the tests and for the examples in the docstrings and the manual."""

import gc
from importlib.util import find_spec

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=2000)
settings.load_profile("seeded")

collect_ignore = [] if find_spec("torch") else ["sklearn_lrisk/nn", "doc/networks.rst"]


def pytest_collection_finish():
    """Spare the garbage collector the imported libraries and the collected tests."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
