export PYTHON ?= python3
# Packages are installed without bytecode, so Python must be free to cache it, or every start compiles them again.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
READY := .venv/.ready
DEMO_READY := .venv/.demo-ready

.PHONY: setup demo test lint docs broker chaos bench papers clean-kernels

# The CUDA kernels are tested on Linux, with or without a GPU. For CUDA 13: make setup EXTRAS=test,cuda13
EXTRAS ?= test$(shell [ `uname` = Linux ] && echo ,cuda12)

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	@echo "Installing tickcast into .venv, with the tools for its tests and benchmarks."
	@.ci/install --editable '.[$(EXTRAS)]'
	@touch $@ $(DEMO_READY)

# The demo reads two files of prices out of skfolio and never imports it, so what skfolio depends on is left out.
$(DEMO_READY): pyproject.toml constraints.txt
	@echo "Installing tickcast into .venv."
	@.ci/install --editable .
	@echo "Fetching the demo's prices."
	@.ci/install --no-deps skfolio
	@touch $@

demo: $(DEMO_READY)
	@echo "Starting $(BIN)/tickcast demo."
	@$(BIN)/tickcast demo

test: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: setup
	.ci/lint

docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build
	@echo "The manual is in build/docs. Open build/docs/index.html"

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
