PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# A test of the service waits for about half of its time, so three of them fill two cores. More
# could starve workers whose leases and sessions last only a few seconds.
JOBS ?= 3
# Without cached bytecode, each of the hundreds of commands in the tests compiles the package anew.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --dist loadfile
SEEDS ?= 1 2
BENCHMARKS ?= startup rules sites rounds cumulative improvements feeds roster storage lists icu erlang service region

.PHONY: demo install quick test lint bench soak schemas lock

demo: $(VENV)/product
	@$(BIN)/allocator demo
	@echo "First put allocator on your PATH:  . $(BIN)/activate" >&2

install: $(VENV)/product

quick: $(VENV)/tools
	$(PYTEST) --numprocesses 2 -m "not external"

# The files start in the order that tests/conftest.py gives them.
test: $(VENV)/tools
	$(PYTEST) --numprocesses $(JOBS) --no-loadscope-reorder

lint: $(VENV)/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/tools
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name; done

soak: $(VENV)/tools
	SOAK_SEEDS="$(SEEDS)" $(BIN)/python -m tests.faults.soak

schemas: $(VENV)/product
	$(BIN)/python -m allocator.service.schemas docs/schemas
	$(BIN)/allocator policy schema > docs/schemas/policy.json

# Needs uv.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group dev pyproject.toml -o constraints.txt

$(VENV)/product: pyproject.toml constraints.txt
	@echo "Installing into $(VENV)..." >&2
	@$(PYTHON) -m venv $(VENV)
	@$(INSTALL) --editable '.[embedded]'
	@touch $@

$(VENV)/tools: $(VENV)/product
	@$(INSTALL) --upgrade 'pip>=25.1'
	@$(INSTALL) --no-compile --group dev
	@touch $@
