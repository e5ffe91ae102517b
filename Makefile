PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST = -m pytest --numprocesses 2 --dist loadgroup
FLOORS = $(VENV)/floors

.PHONY: demo quick test lint bench real floors constraints

demo: $(VENV)/installed
	$(BIN)/discrim run configs/iris.yaml
	@echo
	@echo "That was configs/iris.yaml. Next:"
	@echo "  See the report     open out/iris/report.html in a browser"
	@echo "  See the scores     out/iris/test.csv has each new plant's class and posteriors"
	@echo "  Use your own data  copy that config, set train.path and train.class, and: $(BIN)/discrim run YOUR.yaml"

# For everyday work: under a minute, once the loops have been compiled.
quick: $(VENV)/installed-test
	$(BIN)/python $(PYTEST) @tests/quick.txt

test: $(VENV)/installed-test
	$(BIN)/python $(PYTEST)

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One part alone: make bench PARTS=neighbours
bench: $(VENV)/installed-bench
	$(BIN)/python tests/benchmarks/run.py $(PARTS)

# Jobs on a real Slurm, Dask Gateway and the stores' emulators, all on loopback. docs/explanation/clusters.md says what to install.
real: $(VENV)/installed-test $(VENV)/installed-real
	$(BIN)/python -m pytest tests/real

# The tests, with the lowest version of each library that pyproject.toml admits. All of them: make floors TESTS=tests
TESTS ?= @tests/quick.txt
floors: $(VENV)/installed-test
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(FLOORS)
	$(BIN)/uv pip compile --quiet --python $(FLOORS) --resolution lowest-direct --no-deps pyproject.toml -o $(FLOORS)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(FLOORS) --constraints $(FLOORS)/lowest.txt --editable '.[test]'
	$(FLOORS)/bin/python $(PYTEST) $(TESTS)

# After a change to the dependencies.
constraints: $(VENV)/installed-test
	$(BIN)/python .ci/constraints.py

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "discrim needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@ $(VENV)/installed
