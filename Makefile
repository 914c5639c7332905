PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup demo test test-slow check bench reference pins clean

setup: $(READY)

$(READY): requirements-dev.txt pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements-dev.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

demo: $(READY)
	test -f demo/job.yaml || $(BIN)/solarcompute example subsidy demo
	$(BIN)/solarcompute run demo/job.yaml --overwrite

# The cluster tests take one process, and the rest run beside them.
test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

test-slow: $(READY)
	$(BIN)/python -m pytest -m slow --capture=no

check: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One group: make bench ONLY=plant_fits
bench: $(READY)
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements-bench.txt
	$(BIN)/python -m benchmarks $(ONLY)

reference: $(READY)
	$(BIN)/python -m tests.manual.reference > docs/reference.md

# Needs uv.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra weather pyproject.toml -o requirements.txt
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --all-extras -c requirements.txt pyproject.toml -o requirements-dev.txt

clean:
	find solarcompute -name __pycache__ -prune -exec rm -r {} +
