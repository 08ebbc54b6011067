BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
RANKS ?= 2

.PHONY: setup demo test test-slow test-all test-large test-lowest test-debian lint docs paper bench dist image image-check clean

setup: .venv/ready

.venv/ready: pyproject.toml constraints.txt
	sh scripts/setup.sh
	touch $@

demo: setup
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/circle_cell.py

test test-slow test-large test-lowest: export OPENBLAS_NUM_THREADS = 1
test: setup
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-slow: setup
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[writers]'
	$(BIN)/python -m pytest -n 2 -m "slow and not large"

test-all: test test-slow

test-large: setup
	$(BIN)/python -m pytest -n 2 -m "large and not ranks"
	$(BIN)/python -m pytest -m "large and ranks"

.venv-lowest/ready: pyproject.toml | setup
	sh scripts/lowest.sh

test-lowest: export PATH := $(CURDIR)/.venv-lowest/bin:$(PATH)
test-lowest: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-lowest/numba
test-lowest: .venv-lowest/ready
	.venv-lowest/bin/python -m pytest -n 2 -m "not slow"

test-debian:
	sh scripts/debian.sh python -m pytest -p no:cacheprovider -n 2 -m "not slow"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: setup
	$(BIN)/python scripts/build_site.py

paper: setup
	$(BIN)/python -m demos.paper output/paper

bench: setup
	-sh benchmarks/setup_peers.sh
	$(BIN)/python benchmarks/run.py $(ROWS)

dist: setup
	$(BIN)/python -m build

image:
	sh scripts/image.sh build

image-check:
	sh scripts/image.sh check

clean:
	rm -rf output build dist
