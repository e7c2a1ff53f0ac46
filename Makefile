PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n logical --maxprocesses 8 --dist worksteal

# Tests use a small part of what is installed, so that part is compiled to bytecode on first import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint docs wheel-demo

demo: $(VENV)/installed
	$(BIN)/gpu-pricing solve examples/omnichannel.json

test: $(VENV)/installed-dev
	$(BIN)/gpu-pricing compile
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict

# The wheel alone, with no checkout in reach, must solve the demo. It is built from a copy, so this can run
# beside the installation for `lint`, which writes to the checkout.
wheel-demo:
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	mkdir "$$away/source"; tar -cf - --exclude '*.egg-info' * | tar -xf - -C "$$away/source"; \
	$(PYTHON) -m venv "$$away/venv"; \
	"$$away/venv/bin/pip" install --quiet --no-compile build; \
	"$$away/venv/bin/python" -m build --outdir "$$away" "$$away/source" >/dev/null; \
	"$$away/venv/bin/pip" install --quiet --no-compile "$$away"/*.whl; \
	cp examples/omnichannel.json "$$away"; cd "$$away"; \
	venv/bin/gpu-pricing solve omnichannel.json --output plan.json | tail -n 8; \
	venv/bin/gpu-pricing check omnichannel.json plan.json

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/installed
