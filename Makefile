PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
WORKERS ?= auto
# Each worker gets one thread, and keeps the memory that it frees, which is quicker than asking for it again.
TUNING = OPENBLAS_NUM_THREADS=1 MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432
PYTEST = PATH="$(BIN):$$PATH" $(TUNING) "$(BIN)/python" -m pytest -q -n $(WORKERS) --dist worksteal

.PHONY: demo test test-slow lint docs pictures benchmark

demo: $(VENV)/.installed
	"$(BIN)/bayescoda" demo --out bayescoda-demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.installed-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

docs: $(VENV)/.installed-dev
	PATH="$(BIN):$$PATH" "$(BIN)/sphinx-build" -q -n -W --keep-going -d build/doctrees docs build/site

pictures: $(VENV)/.installed-dev
	"$(BIN)/python" docs/refresh.py $(ARGS)

benchmark: $(VENV)/.installed-dev
	"$(BIN)/python" -m tests.benchmarks $(ARGS)

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --editable .
	touch "$@"

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --editable ".[dev]"
	touch "$@"
