# Each target first sets up what it needs, in .venv.
PYTHON ?= python3
.DEFAULT_GOAL := demo
BIN := .venv/bin
KERNELS := $(wildcard $(addprefix sklearn_lrisk/_kernels/*.,pyx pxd h))
BUILD := pyproject.toml setup.py $(KERNELS)
# cython-lint looks for pycodestyle on the path.
lint: export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint doc

demo: .venv/base
	$(BIN)/python examples/demo.py

test: .venv/dev
	OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

doc: .venv/dev
	$(BIN)/sphinx-build -q -W --keep-going doc doc/_build/html

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: $(BUILD) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# Named without a path, the installed package gains its extras and is not built again.
.venv/dev: .venv/base
	$(BIN)/python -m pip install -q "sklearn-lrisk[test,doc,lint]"
	touch $@
