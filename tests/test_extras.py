import subprocess
import sys


def test_torch_is_imported_only_on_request_and_its_absence_is_explained():
    script = (
        "import sys, sklearn_lrisk\n"
        "assert 'torch' not in sys.modules\n"
        "sys.modules['torch'] = None\n"
        "import sklearn_lrisk.nn"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "sklearn-lrisk[torch]" in run.stderr.splitlines()[-1]
