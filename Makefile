PYTHON ?= python3
BIN := .venv/bin
RUN ?= runs/bursty-set
REPORT ?= runs/report

.PHONY: run test lint install index-check wheel-check lowest-check

## Train PPO on each job's share in bursty, and show it in the default benchmark's table.
## A finished run is used again.
run: install
	$(BIN)/python train.py --out $(RUN) --resume
	$(BIN)/speedgym benchmark --agents equi hesrpt lcfs:0.5 hesrpt-energy ppo $(RUN) \
		--baseline hesrpt --episodes 200 --report $(REPORT)

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

## Run the kernels with every index checked. They compile anew, and at this level a little faster.
index-check: install
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(BIN)/python tests/compiled/test_index_checks.py

## Build the sdist and the wheel, and use them outside the checkout.
wheel-check: install
	bash .ci/wheel-check

## Run the tests on the lowest versions that pyproject.toml allows.
lowest-check:
	bash .ci/lowest-check

install: .venv/installed

# In compat mode, a folder that an earlier install left behind cannot hide the checkout.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt \
		--config-settings editable_mode=compat --editable ".[train,cluster,dev]"
	touch $@
