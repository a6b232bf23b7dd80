# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := .venv-oldest
FIGURE ?= demo.png
# pytest-xdist supplies the parallelism; threads on top of it only compete.
# Work stealing gives each worker consecutive tests, so a fixture is seldom fitted twice.
PYTEST := -m pytest -n auto --maxprocesses 4 --dist worksteal -q
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test test-oldest test-install lint docs examples benchmarks clean

demo: $(VENV)/.demo
	$(BIN)/python examples/plot_demo.py --figure "$(FIGURE)" \
		$(if $(PSG),"$(PSG)") $(if $(HYPNOGRAM),"$(HYPNOGRAM)") \
		$(if $(CHANNELS),--channels $(CHANNELS))

test: $(VENV)/.test
	$(ONE_THREAD) $(BIN)/python $(PYTEST)

test-oldest: $(OLDEST)/.test
	$(ONE_THREAD) $(OLDEST)/bin/python $(PYTEST)

test-install: $(VENV)/.dev
	$(BIN)/python .ci/check_installs.py

lint: $(VENV)/.dev
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build/html

examples: $(VENV)/.docs
	set -e; for script in examples/plot_*.py examples/paper/plot_*.py; do \
		echo "== $$script"; MPLBACKEND=agg $(BIN)/python $$script; done

# accuracy.py takes one task at a time. Its cohort is left out, since that downloads.
BENCHMARKS := $(filter-out %/accuracy.py,$(wildcard benchmarks/[a-z]*.py))
LIST_TASKS := import accuracy; print(*(t for t in accuracy.TASKS if t != "cohort"))

benchmarks: $(VENV)/.benchmarks
	set -e; for script in $(BENCHMARKS); do \
		echo "== $$script"; $(BIN)/python $$script; done
	set -e; tasks=$$(PYTHONPATH=benchmarks $(BIN)/python -c '$(LIST_TASKS)'); \
		for task in $$tasks; do $(BIN)/python benchmarks/accuracy.py $$task; done

clean:
	rm -rf docs/_build docs/auto_examples docs/generated $(OLDEST)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[sleep,plot]"
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[sleep,plot,$*]"
	touch $@

$(OLDEST)/.test: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install -q -c $(OLDEST)/constraints.txt -e ".[test]"
	touch $@
