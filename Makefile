PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NEW_PYTHON ?= 3.14
# Two more environments, inside the first so that deleting it deletes all three.
NEW := $(abspath $(VENV))/new-python
OLD := $(abspath $(VENV))/old-compilers
WITH_OLD := PYTHONPATH=$(OLD) NUMBA_CACHE_DIR=$(OLD)/cache
OLD_COMPILER_TESTS := tests/objective/test_objective.py tests/objective/test_kernel_cache.py \
	tests/objective/test_cuda.py tests/chips/test_fit.py
READER_TESTS := tests/audio tests/chips/test_files.py tests/chips/test_formats.py \
	tests/dx7/test_syx.py tests/test_load_voices.py

.PHONY: demo test lint docs test-install test-scripts test-old-compilers test-new-python

demo: $(VENV)/installed
	$(BIN)/fmopt fit

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses=8 --dist=loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict

test-install: $(VENV)/installed-dev
	$(BIN)/python scripts/check_install.py

test-scripts: $(VENV)/installed-bench
	$(BIN)/python .ci/run_scripts.py

# Any Numba but the tested one gets its own compiler, and an old Triton gets rewritten kernels.
test-old-compilers: $(VENV)/installed-dev $(OLD)/installed
	$(WITH_OLD) $(BIN)/python -c "from fmopt._kernels import jit; assert not jit._IS_TESTED"
	$(WITH_OLD) $(BIN)/python -m pytest -n 2 --dist=loadfile $(OLD_COMPILER_TESTS)
	$(WITH_OLD) $(BIN)/fmopt fit out=$(OLD)/run overwrite=true

test-new-python: $(NEW)/installed
	$(NEW)/bin/python -m pytest $(READER_TESTS)
	$(NEW)/bin/fmopt fit out=$(NEW)/run overwrite=true

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e '.[dev]'
	touch $@ $(VENV)/installed

$(VENV)/installed-bench: $(VENV)/installed-dev
	$(BIN)/python -m pip install -e '.[dev,bench]'
	touch $@

$(OLD)/installed: Makefile | $(BIN)/python
	$(BIN)/python -m pip install --upgrade --target $(OLD) numba==0.61.0 triton==3.2.0
	touch $@

# conda-forge's PyTorch is built without CUDA, which saves some gigabytes.
$(NEW)/bin/python: | $(BIN)/python
	if command -v micromamba; then \
		micromamba create -q -y -p $(NEW) --override-channels -c conda-forge \
			python=$(NEW_PYTHON) pip pytorch-cpu torchaudio; \
	else python$(NEW_PYTHON) -m venv $(NEW); fi

$(NEW)/installed: pyproject.toml | $(NEW)/bin/python
	$(NEW)/bin/python -m pip install -e '.[test]'
	touch $@
