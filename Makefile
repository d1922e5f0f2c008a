# Every target makes .venv if need be and installs what it needs into it.
# Choose the interpreter with, for example, `make test PYTHON=python3.13`.

PYTHON ?= python3
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
STUDIES := $(patsubst studies/%.py,study-%,$(shell grep -l __main__ studies/*.py))

.PHONY: help demo test lint docs notebooks bench check-install clean $(STUDIES)

help:
	@echo "make demo           fit and test a model of wages; figures go to build/"
	@echo "make test           run the tests and the manual's examples"
	@echo "make lint           run ruff and mypy, and check the layers of imports"
	@echo "make docs           build the manual in build/manual/"
	@echo "make notebooks      write the tutorials as notebooks in build/notebooks/"
	@echo "make bench          time qformula against its peers"
	@echo "make check-install  install it three ways in new environments and run the README"
	@for study in $(STUDIES); do echo "make $$study"; done

demo: .venv/.has-library
	MPLBACKEND=Agg $(BIN)/python tutorials/quickstart.py

test: .venv/.has-test
	$(ONE_THREAD) $(BIN)/python -m pytest -n 2 $(ARGS)

lint: .venv/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.has-docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/manual
	@echo "Open build/manual/index.html"

notebooks: .venv/.has-docs
	mkdir -p build/notebooks
	for script in tutorials/*.py; do \
	    $(BIN)/jupytext --to ipynb --output build/notebooks/$$(basename $$script .py).ipynb $$script || exit; \
	done

bench: .venv/.has-sklearn build/peers/.has-pyfixest
	$(BIN)/python -m benchmarks $(ARGS)

check-install: .venv/.has-test
	$(BIN)/python tests/installation.py $(ARGS)

$(STUDIES): study-%: .venv/.has-library
	$(BIN)/python studies/$*.py $(ARGS)

clean:
	rm -rf build dist docs/tutorials

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	    { echo "qformula needs Python 3.11 or later. Name one: make PYTHON=python3.13 ..."; exit 1; }
	$(PYTHON) -m venv .venv

# An empty file records each set of packages that .venv has, until the requirements change.
.venv/.has-library: pyproject.toml setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# These sets are large and mostly never imported, so Python compiles only what it meets.
unexport PYTHONDONTWRITEBYTECODE
.venv/.has-test .venv/.has-docs .venv/.has-sklearn: .venv/.has-%: pyproject.toml setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	@touch $@ .venv/.has-library

# A peer of the benchmarks, kept apart from our packages. If it will not install, it is left out.
build/peers/.has-pyfixest:
	-$(PYTHON) -m venv build/peers && build/peers/bin/python -m pip install --quiet pyfixest && touch $@
