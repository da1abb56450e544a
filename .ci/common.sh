# What .ci/wheel and .ci/newest share. Their arguments go to pytest, in place of `tests`.
# With SCRATCH=folder, the environment is kept there and used again.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=${SCRATCH:-$(mktemp -d)}
[[ ${SCRATCH:-} ]] || trap 'rm -rf "$scratch"' EXIT
mkdir -p "$scratch"
scratch=$(realpath "$scratch")
python=$scratch/env/bin/python
unset PYTHONPATH
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PIP_ROOT_USER_ACTION=ignore

from_conda_forge() {
    micromamba create -q -y -p "$scratch/env" -c conda-forge pip "$@"
}

# Build the wheel from the sdist, and install it without what it needs.
install_wheel() {
    rm -rf "$scratch/dist"
    "$python" -m pip install -q build
    "$python" -m build --outdir "$scratch/dist" "$@" >"$scratch/build.log" 2>&1 ||
        { cat "$scratch/build.log"; exit 1; }
    wheel=$(echo "$scratch"/dist/*.whl)
    "$python" -m zipfile -l "$wheel" >"$scratch/contents"
    grep -q sklearn_lrisk/py.typed "$scratch/contents"
    "$python" -m pip install -q --force-reinstall --no-deps "$wheel"
}

# Run the demo and the tests away from the sources.
test_wheel() {
    rm -rf "$scratch/tests"
    cp -r tests conftest.py pyproject.toml examples/demo.py "$scratch"
    cd "$scratch"
    "$python" -c "import sklearn_lrisk; sklearn_lrisk.show_versions()"
    "$python" demo.py
    "$python" -m pytest -q -n 2 --dist worksteal "${@:-tests}"
}
