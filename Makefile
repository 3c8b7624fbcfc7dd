BIN := .venv/bin
# Made last, so that an interrupted installation is done again.
READY := .venv/.ready
QUICK := -q -n 2 --dist loadfile -m "not slow and not thorough"
LOWEST := .venv-lowest

.PHONY: demo test test-fast test-thorough test-slow test-lowest lint docs notebooks setup benchmark

demo: $(READY)
	$(BIN)/bayestsm fit afns-garch --seed 1 --out out/demo --overwrite

test: $(READY)
	$(BIN)/pytest $(QUICK)

test-fast: $(READY)
	$(BIN)/pytest -q -n 2 -m fast

test-thorough: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder -m "thorough and not slow"

test-slow: $(READY)
	$(BIN)/pytest -m slow

# Caches of its own, so that these versions compile everything that they run.
test-lowest: $(LOWEST)/.ready
	NUMBA_CACHE_DIR="$(abspath $(LOWEST))/cache/numba" \
	PYTENSOR_FLAGS="base_compiledir=$(abspath $(LOWEST))/cache/pytensor" \
	$(LOWEST)/bin/pytest $(QUICK)

$(LOWEST)/.ready: pyproject.toml scripts/lowest-versions.py
	@python=$$(PYTHON="$(PYTHON)" sh scripts/find-python) && "$$python" -m venv $(LOWEST)
	$(LOWEST)/bin/python scripts/lowest-versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet -c $(LOWEST)/constraints.txt -e '.[dev]'
	@touch $@

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build

notebooks: .venv/.notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python scripts/run-notebooks.py notebooks/*.ipynb

setup: $(READY)

.venv/.docs .venv/.notebooks: .venv/.%: $(READY)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[$*]'
	@touch $@

$(READY): pyproject.toml constraints.txt
	@python=$$(PYTHON="$(PYTHON)" sh scripts/find-python) && "$$python" -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	@touch $@

# The peers cap some versions, so they get an environment of their own.
benchmark: $(READY) .venv-peers/.ready
	$(BIN)/python -m benchmarks $(ONLY)

.venv-peers/.ready: benchmarks/requirements.txt
	$(BIN)/python -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet -r benchmarks/requirements.txt
	@touch $@
