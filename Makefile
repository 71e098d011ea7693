PYTHON ?= python3
# Limits `make notebooks` and `make audit` to some chapters.
CHAPTERS ?=
BIN := .venv/bin
READY := .venv/.ready
# Tests run side by side, so each keeps to one core.
PYTEST := PAPERS_JOBS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto
# The pip that comes with Python 3.11 takes twice as long.
NEW_PIP := pip install --quiet --constraint constraints.txt pip
# Python compiles what it imports, which is a small part of what pip would.
INSTALL := pip install --quiet --no-compile --editable '.[dev,cluster]'
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help setup book test check lint notebooks audit chromium test-site test-install test-lowest benchmarks clean

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-13s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

setup: $(READY) ## create .venv with the pinned packages

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m $(NEW_PIP)
	$(BIN)/python -m $(INSTALL) --constraint constraints.txt
	@touch $@

book: $(READY) ## execute the chapters that changed, and build book/_build/html
	$(BIN)/papers book --runs book/chapters --out book/_build/html

test: lint ## lint, types, all tests, and nbval on every notebook, whose runs the book reuses
	$(PYTEST) -m 'not site and not install' --dist loadscope --no-loadscope-reorder \
		--nbval --nbval-current-env -p papers.publish.kept_runs --keep-runs book/chapters \
		notebooks/*.ipynb tests

check: lint ## the quick loop: lint, types and unit tests
	$(PYTEST) -m 'not slow and not site and not install'

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

notebooks: $(READY) ## refresh the executed notebooks that nbval compares with
	$(BIN)/python -m papers.publish.references $(CHAPTERS)

audit: $(READY) ## rerun under three other seeds, and fail if a main verdict changes
	$(BIN)/python -m papers.publish.audit $(CHAPTERS)

chromium:
	@command -v chromium >/dev/null || { echo 'Install Chromium first: apt-get install chromium'; exit 1; }

test-site: chromium book ## read the built book in Chromium
	$(PYTEST) -m site --dist worksteal tests/site tests/release

test-install: $(READY) ## try the wheel and a git URL in a new environment
	$(BIN)/pytest -q -m install tests/install

test-lowest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv-lowest/kernels
test-lowest: ## test with the lowest version of each dependency that pyproject.toml accepts
	$(PYTHON) -m venv --clear .venv-lowest
	sed -nE 's/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9][0-9a-z.]*).*/\1==\3/p' pyproject.toml >.venv-lowest/pins.txt
	.venv-lowest/bin/python -m $(NEW_PIP)
	.venv-lowest/bin/python -m $(INSTALL) --constraint .venv-lowest/pins.txt
	$(subst $(BIN),.venv-lowest/bin,$(PYTEST)) -m 'not site and not install'
	.venv-lowest/bin/papers book --trials 1 --out .venv-lowest/site

benchmarks: $(READY) ## measure speed and memory against the targets
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[benchmarks]'
	@missed=0; for script in $(filter-out %/timing.py %/peers.py %/moving_loads.py,$(wildcard benchmarks/[a-z]*.py)); do \
		echo "== $$script"; $(BIN)/python $$script || missed=1; done; exit $$missed

clean: ## remove the built book and the chapters' runs
	rm -rf book/_build book/chapters/*/
