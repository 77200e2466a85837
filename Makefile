PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SPATIAL ?= build/spatialdata
MINIMUM ?= build/minimum
UV = build/uv/bin/uv
# Between them, these use every library that has a floor.
QUICK = tests/cli tests/test_sklearn.py tests/io/test_zarr_variations.py tests/io/test_mzml.py \
	tests/tracing/test_isotope_tables.py \
	tests/study/test_process.py::test_drifting_profiles_become_a_faithful_table_and_a_report \
	tests/jobs/test_surroundings.py::test_a_slide_can_be_used_within_a_clusters_only_thread \
	tests/jobs/test_s3.py::test_a_job_gives_the_local_bits_and_resume_mends_it

.PHONY: demo test test-quick test-generic test-spatialdata test-minimum environments lint bench bench-tiny

demo: $(VENV)/.core
	$(BIN)/massflow correct data/simulated.imzML out/corrected.zarr --overwrite --method auto \
		--report out/baseline.html
	$(BIN)/massflow simulate out/raw --overwrite --study --centroids
	$(BIN)/massflow process --samples out/raw/samples.csv --out-dir out/study --overwrite --ready

# Idle BLAS threads spin, on the core that the other worker needs.
test: $(VENV)/.with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

test-quick: $(VENV)/.with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

# With the narrow vectors of a processor without AVX2. What is left out is slow, and no different.
test-generic: $(VENV)/.with-test
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= NUMBA_CACHE_DIR=$(abspath build)/generic \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -k "not auto and not many_threads" \
		tests/kernels/test_kernels.py tests/baseline/test_methods.py tests/baseline/test_reference_cases.py

# spatialdata narrows the versions of Dask and Zarr, so it gets an environment of its own.
test-spatialdata: $(SPATIAL)/.ready
	$(SPATIAL)/bin/python -c "import spatialdata"
	$(SPATIAL)/bin/python -m pytest tests/tables/test_spatialdata.py \
		tests/tables/test_table_files.py -k "spatial or zarr"

# With the oldest versions that pyproject.toml allows. Their Numba keeps its own kernels.
test-minimum: $(MINIMUM)/.ready
	NUMBA_CACHE_DIR=$(abspath $(MINIMUM))/kernels $(MINIMUM)/bin/python -m pytest $(QUICK) \
		-k "not bounded_memory"

environments: $(VENV)/.with-test $(SPATIAL)/.ready $(MINIMUM)/.ready

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks

# Every section once, on little input, so that none goes stale. Absent peers are skipped.
bench-tiny: $(VENV)/.with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks --tiny

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python $(UV)
	$(UV) pip install --quiet --python $(VENV) -e ".[$*]"
	touch $@

$(UV):
	$(PYTHON) -m venv build/uv
	build/uv/bin/python -m pip install --quiet uv

$(SPATIAL)/.ready: pyproject.toml | $(UV)
	$(PYTHON) -m venv --clear --without-pip $(SPATIAL)
	$(UV) pip install --quiet --python $(SPATIAL) -e ".[spatialdata]" hypothesis pytest
	touch $@

$(MINIMUM)/.ready: pyproject.toml | $(UV)
	$(PYTHON) -m venv --clear --without-pip $(MINIMUM)
	$(UV) pip compile --quiet --python $(MINIMUM) --resolution lowest-direct pyproject.toml \
		$(addprefix --extra=,anndata cluster mzml s3 sklearn xarray) -o $(MINIMUM)/versions.txt
	$(UV) pip install --quiet --python $(MINIMUM) -r $(MINIMUM)/versions.txt -e . \
		hypothesis isocor psims pyteomics pytest
	touch $@
