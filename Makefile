# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --editable
PYTEST := pytest --numprocesses 4 --dist worksteal --durations=15
USER_EXTRAS := avro parquet registry sklearn xlsx

# Without cached bytecode, each of the hundreds of processes that the tests start is slow.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest lint docs kafka chaos bench

demo: .venv/.base
	@$(BIN)/stream-mil demo

test: .venv/.dev
	$(BIN)/$(PYTEST) $(ARGS)

test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/$(PYTEST) --numprocesses 2 --ignore tests/deploy \
		-m 'not (broker or browser or hypothesis or slow)' $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict stream_mil
	$(BIN)/lint-imports

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

kafka: $(if $(findstring --registry,$(ARGS)),.venv/.registry,.venv/.base)
	@$(BIN)/python -m devtools.local_kafka $(ARGS)

chaos: .venv/.registry
	$(BIN)/python -m tests.chaos.run $(ARGS)

bench: .venv/.bench
	$(BIN)/python -m benchmarks.step
	$(BIN)/python -m benchmarks.frames
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.groups
	$(BIN)/python -m benchmarks.worker
	$(BIN)/python -m benchmarks.registry
	$(BIN)/python -m benchmarks.limits

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"stream-mil needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/.base: pyproject.toml | $(BIN)/uv
	$(INSTALL) .
	@touch $@

.venv/.dev .venv/.bench .venv/.registry: .venv/.%: pyproject.toml | $(BIN)/uv
	$(INSTALL) '.[$*]'
	@touch $@

# What users install is pinned at its lowest. The test tools are the newest that fit beside it.
.venv-lowest/.installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(@D)
	$(BIN)/uv pip compile --quiet --python $(@D)/bin/python --resolution lowest-direct \
		$(USER_EXTRAS:%=--extra %) pyproject.toml > $(@D)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(@D)/bin/python --constraints $(@D)/lowest.txt \
		--editable '.[test]'
	@touch $@
