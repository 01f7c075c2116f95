# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo picture test validate lint docs reproduce accuracy bench benchmarks page
.PHONY: notebooks notebooks-check install-check gpu-check

demo: $(VENV)/.demo
	$(BIN)/python -m benchmarks.demo

picture: $(VENV)/.demo
	$(BIN)/python -m benchmarks.picture

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

validate: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 -m validate $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

reproduce: $(VENV)/.rivals
	$(BIN)/python -m benchmarks.run --study $(or $(STUDY),pepelyshev sine bodyfat semiconductor) $(ARGS)

accuracy: $(VENV)/.rivals
	$(MAKE) reproduce STUDY="friedman product noise seeds seeds_correlated concrete energy eyedata ccpp pumadyn32nm"

bench: $(VENV)/.rivals
	$(BIN)/python -m benchmarks.run --redo $(or $(ARGS),parts first medium long)

benchmarks: $(VENV)/.rivals
	$(BIN)/python -m benchmarks.run $(ARGS)

gpu-check: $(VENV)/.core
	$(BIN)/python -m benchmarks.gpu_check $(ARGS)

page: $(VENV)/.core
	$(BIN)/python -m benchmarks.page $(ARGS)

notebooks: $(VENV)/.notebooks
	$(BIN)/python notebooks/run.py $(ARGS)

notebooks-check: $(VENV)/.notebooks
	$(BIN)/python notebooks/run.py --check $(ARGS)

install-check:
	PYTHON="$(PYTHON)" bash .ci/install-check

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.demo $(VENV)/.dev $(VENV)/.docs $(VENV)/.rivals $(VENV)/.notebooks: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
