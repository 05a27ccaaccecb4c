# make run [GRAPH=file] [OPTIONS="--directed --port 9000"]   build an index and serve it
# make check                                                 lint and the tests that matter most
# make test, make lint                                       the tests; ruff, mypy and the import directions
# make bench [GRAPHS="a.tsv b.tsv"] [OPTIONS=--help]         speed beside the peers
# make wheel                                                 a wheel in dist/, with every kernel compiled
# make kernels                                               declare new and changed kernels; see CONTRIBUTING.md
# make test-wheel [WHEEL=file]                               the conformance tests on a wheel, which must compile nothing
# make test-install                                          fresh installs, at the lowest versions
# make test-image                                            build the image and run it; see docs/deploy.md
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt
PYTEST := PATH="$(BIN):$$PATH" PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 4 \
	--dist loadfile --no-loadscope-reorder
# Right answers from every kind of asker and after edits, released indexes and names, and the two ways of HTTP.
ESSENTIAL := tests/conformance tests/builder/updates/test_answers.py tests/oracle/storage \
	tests/test_public_surface.py tests/service/process/test_fast_path.py tests/builder/read tests/client/test_failures.py

.PHONY: run check test lint bench wheel kernels test-wheel test-install test-image

run: $(VENV)/.run
	$(BIN)/hopsketch serve $(if $(GRAPH),"$(GRAPH)",--demo) $(OPTIONS)

check: lint
	$(PYTEST) $(ESSENTIAL)

test: $(VENV)/.test
	$(PYTEST) $(OPTIONS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	PATH="$(BIN):$$PATH" $(BIN)/python -m benchmarks $(GRAPHS) $(OPTIONS)

wheel: $(VENV)/.wheel
	$(BIN)/python deploy/build_wheel.py $(OPTIONS)

kernels: $(VENV)/.test
	$(BIN)/python deploy/declare_kernels.py

test-wheel: $(VENV)/.test $(if $(WHEEL),,wheel)
	PATH="$(BIN):$$PATH" bash tests/install/wheel.sh $(or $(WHEEL),"$$(ls -t dist/hopsketch-*-cp*.whl | head -1)")

test-install: $(VENV)/.test
	PATH="$(BIN):$$PATH" bash tests/install/run.sh

test-image: $(VENV)/.test
	PATH="$(BIN):$$PATH" bash tests/deploy/image.sh $(OPTIONS)

$(VENV)/.run: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("hopsketch needs Python 3.11 or later: set PYTHON" if sys.version_info < (3, 11) else 0)'
	@echo "Installing hopsketch and its dependencies into $(VENV). This happens once."
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	@touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.wheel: $(VENV)/.%: $(VENV)/.run
	$(INSTALL) --quiet -e '.[$*]'
	@touch $@
