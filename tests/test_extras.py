import inspect
import subprocess
import sys

import sklearn_lrisk
from sklearn_lrisk import plotting


def test_torch_is_imported_only_on_request_and_its_absence_is_explained():
    script = (
        "import sys, sklearn_lrisk\n"
        "assert 'torch' not in sys.modules\n"
        "sys.modules['torch'] = None\n"
        "import sklearn_lrisk.nn"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "sklearn-lrisk[torch]" in run.stderr.splitlines()[-1]


def test_help_shows_signatures_without_expanding_their_types():
    modules = sklearn_lrisk, sklearn_lrisk.inspection, plotting, sklearn_lrisk.losses
    public = [getattr(module, name) for module in modules for name in module.__all__]
    methods = [
        method
        for each in filter(inspect.isclass, public)
        for name, method in inspect.getmembers(each, inspect.isroutine)
        if name == "__init__" or not name.startswith("_")
    ]
    for function in filter(inspect.isroutine, public + methods):
        if getattr(function, "__module__", "").startswith("sklearn_lrisk"):
            assert "numpy._typing" not in str(inspect.signature(function)), function
