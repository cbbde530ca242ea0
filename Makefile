BIN := .venv/bin
READY := .venv/.ready
PEERS := .venv-peers
RANKS ?= $(shell [ "$$(env -u OMP_NUM_THREADS nproc)" -gt 1 ] && echo 2 || echo 1)
# On some hosts MPICH's other transports fail to start.
export UCX_TLS ?= self,sm,tcp
# The tests start Python hundreds of times, and each start would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-full lint docs paper pictures bench

install: $(READY)

$(READY): pyproject.toml scripts/setup.sh
	@bash scripts/setup.sh
	@touch $@

demo: $(READY)
	$(BIN)/mpirun -n $(RANKS) $(BIN)/dsac-fem run demos/gear.toml --output results/demo --overwrite
	$(BIN)/dsac-fem plot results/demo

test: $(READY)
	$(BIN)/pytest -q -n $(RANKS) --dist loadfile

test-full: $(READY)
	$(BIN)/pytest -q -m full -n $(RANKS) --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	$(BIN)/mkdocs build --strict --quiet

paper: $(READY)
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/paper/reproduce.py

pictures: $(READY)
	$(BIN)/python scripts/pictures.py --jobs $(RANKS) $(NAMES)

bench: $(READY) $(PEERS)/.ready
	$(BIN)/python benchmarks/run.py --peers $(PEERS)/bin/python $(PARTS)

$(PEERS)/.ready: benchmarks/requirements.txt | $(READY)
	$(BIN)/python -m venv --clear $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@
