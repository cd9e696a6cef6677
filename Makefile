PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup demo test lint broker chaos bench papers clean-kernels

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -qq --constraint constraints.txt --editable '.[test]'
	touch $@

demo: setup
	$(BIN)/tickcast demo

test: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: setup
	.ci/lint

broker: setup
	$(BIN)/python -m deploy.broker

chaos: setup
	$(BIN)/python -m tests.chaos

bench: setup
	$(BIN)/python -m benchmarks

papers: setup
	$(BIN)/python -m benchmarks.papers

# numba does not notice a change to a helper that another file inlines.
clean-kernels:
	find engine -name '*.nb[ic]' -delete
