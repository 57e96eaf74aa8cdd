# Each target sets up .venv first, if it has to.
#   PYTHON=/path/to/python   the interpreter for .venv (default: a Python 3.12+ that is found)
#   ARGS="..."               passed on by demo and bench

UV ?= uv
BIN := .venv/bin

# MPI ranks fill the cores. BLAS threads on top of them only compete.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MKL_NUM_THREADS := 1
# With more ranks than cores, a waiting MPICH rank should give way and not spin.
validate: export MPIR_CVAR_CH4_PROGRESS_THROTTLE := 1
validate: export MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT := 200

.PHONY: demo test lint validate bench setup lock clean

demo: setup
	$(BIN)/mpirun -n 2 $(BIN)/python demos/heat_gradient.py $(ARGS)

test: setup
	$(BIN)/pytest -n 2 --dist loadfile -m "not launches"
	$(BIN)/pytest -m launches

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: setup
	$(BIN)/mpirun -n 3 $(BIN)/pytest -q -m parallel -p no:cacheprovider
	$(BIN)/mpirun -n 2 $(BIN)/python demos/heat_gradient.py

bench: setup
	$(BIN)/python benchmarks/run.py $(ARGS)

setup:
	@sh scripts/setup.sh

# Needs uv. Keeps the pinned versions where it can; ARGS=--upgrade takes the newest.
lock:
	$(UV) pip compile pyproject.toml --extra dolfinx --extra dev --universal --python-version 3.12 \
		--generate-hashes --custom-compile-command "make lock" --quiet -o requirements.lock $(ARGS)

clean:
	rm -rf .venv build dist out *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name '.?*' -prune -o -name __pycache__ -prune -exec rm -rf {} +
