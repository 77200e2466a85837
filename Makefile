PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SPATIAL ?= build/spatialdata

.PHONY: demo test test-spatialdata lint bench

demo: $(VENV)/.core
	$(BIN)/massflow simulate out/brain.imzML --overwrite --anatomy --drift 2000 \
		--width 120 --height 84 --peaks 60 --peak-width 3.5
	$(BIN)/massflow correct out/brain.imzML out/corrected.zarr --overwrite --method auto \
		--report out/baseline.html
	$(BIN)/massflow process out/brain.imzML --out-dir out --overwrite

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2

# spatialdata narrows the versions of Dask and Zarr, so it gets an environment of its own.
test-spatialdata: $(SPATIAL)/.ready
	$(SPATIAL)/bin/python -c "import spatialdata"
	$(SPATIAL)/bin/python -m pytest tests/features/test_spatialdata.py

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@

$(SPATIAL)/.ready: pyproject.toml
	$(PYTHON) -m venv $(SPATIAL)
	$(SPATIAL)/bin/python -m pip install --quiet uv
	$(SPATIAL)/bin/uv pip install --quiet --python $(SPATIAL) -e ".[spatialdata]" hypothesis pytest
	touch $@
