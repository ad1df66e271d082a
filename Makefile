# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
BIN := .venv/bin
# Most installed modules are never imported, so bytecode is written on first use.
INSTALL := -m pip install -q --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-uncompiled lint statsforecast sweep bench bench-all

demo: .venv/.demo
	$(BIN)/python examples/demo.py

# The workers fill the cores; with OpenMP threads on top, boosting runs ten times slower.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q
IN_PARALLEL := -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test: .venv/.dev
	$(PYTEST) $(IN_PARALLEL) -m "not slow"

test-slow: .venv/.dev
	$(PYTEST) $(IN_PARALLEL) -m slow

# As plain Python, NumPy checks the bounds that compiled code does not.
test-uncompiled: .venv/.dev
	NUMBA_DISABLE_JIT=1 $(PYTEST) -m "not slow" tests/_support tests/concepts tests/rules/test_serving.py \
		tests/test_every_stage.py sqensemble/concepts sqensemble/rules

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

statsforecast: .venv/.statsforecast
	.venv/statsforecast/bin/python examples/statsforecast_panel.py

# Compares every model of six libraries with a pool of one. MODELS may give a pattern.
sweep: .venv/.sweep
	OMP_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m sweep "$(MODELS)"

# STREAMS may name a folder of further streams; see docs/benchmarks.md.
bench: .venv/.dev
	$(BIN)/python benchmarks/accuracy.py $(if $(STREAMS),"$(STREAMS)")
	$(BIN)/python benchmarks/candidates.py $(if $(STREAMS),"$(STREAMS)")
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/stacking.py
	$(BIN)/python benchmarks/regret.py
	$(BIN)/python benchmarks/speed.py

bench-all: bench
	$(BIN)/python benchmarks/subsets.py $(if $(STREAMS),"$(STREAMS)")
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/concepts.py --limits
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/budget.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/stages.py
	$(BIN)/python benchmarks/false_alarms.py
	$(BIN)/python benchmarks/long_stream.py
	$(BIN)/python benchmarks/panel.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/overhead.py
	$(BIN)/python benchmarks/forecasters.py
	$(BIN)/python benchmarks/panel_cluster.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e ".[dev]"
	touch $@ .venv/.demo

# statsforecast needs an older pandas, so it gets a thin environment on top of the other.
.venv/.statsforecast: .venv/.demo
	$(PYTHON) -m venv .venv/statsforecast
	$(BIN)/python -c "import site; print(f'import site; site.addsitedir({site.getsitepackages()[0]!r})')" \
		> "$$(echo .venv/statsforecast/lib/*/site-packages)/below.pth"
	.venv/statsforecast/bin/python $(INSTALL) --no-warn-conflicts statsforecast
	touch $@

.venv/.sweep: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e ".[sweep]"
	touch $@ .venv/.dev .venv/.demo
