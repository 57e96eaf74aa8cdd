# Each target sets up .venv first, if it has to; validate and demos set up .venv-complex too.
#   PYTHON=/path/to/python   the interpreter for them (default: a Python 3.12+ that is found)
#   ARGS="..."               passed on by demo and bench

UV ?= uv
BIN := .venv/bin
COMPLEX_BIN := .venv-complex/bin
COMPILE_LOCK = $(UV) pip compile pyproject.toml --extra dev --universal --python-version 3.12 \
	--generate-hashes --custom-compile-command "make lock" --quiet $(ARGS)

# MPI ranks fill the cores. BLAS threads on top of them only compete.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MKL_NUM_THREADS := 1
# With more ranks than cores, a waiting MPICH rank should give way and not spin.
validate: export MPIR_CVAR_CH4_PROGRESS_THROTTLE := 1
validate: export MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT := 200
# The tests start Python hundreds of times, so let it keep its bytecode.
test validate: export PYTHONDONTWRITEBYTECODE :=

.PHONY: demo demos test lint validate validate-install gallery reference docs
.PHONY: setup setup-complex lock clean
.PHONY: bench bench-peers bench-derivatives bench-many bench-scale bench-schemes bench-startup bench-sweep bench-transport

demo: setup
	$(BIN)/mpirun -n 2 $(BIN)/adjointfem demo heat_flux_from_sensors $(ARGS)

test: setup
	$(BIN)/pytest -n 2 --dist worksteal -m "not launches and not thorough"
	$(BIN)/pytest -m "launches and not thorough"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: setup setup-complex validate-install test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "thorough and not launches"
	$(BIN)/pytest -q -m "thorough and launches"
	$(BIN)/mpirun -n 2 $(BIN)/pytest -q -m parallel -p no:cacheprovider
	$(BIN)/mpirun -n 3 $(BIN)/pytest -q -m parallel -p no:cacheprovider
	$(COMPLEX_BIN)/pytest -q tests/complex_build
	$(MAKE) demos

# Each at full size. A demo fails if it misses its reference.
demos: setup setup-complex
	for demo in $(filter-out demos/complex_step.py,$(wildcard demos/*.py)); do \
		$(BIN)/mpirun -n 2 $(BIN)/python $$demo || exit; \
	done
	$(COMPLEX_BIN)/python demos/complex_step.py

gallery: demos
	$(BIN)/python scripts/gallery.py

# Installs the newest dependencies, as a user's pip would, so it needs the package index.
validate-install: setup
	sh scripts/validate-install.sh $(BIN)/python

reference: setup
	$(BIN)/python scripts/reference.py

docs: setup
	$(BIN)/mkdocs build

bench: setup
	$(BIN)/python benchmarks/run.py $(ARGS)

bench-peers: setup
	sh scripts/install-peers.sh $(BIN)/python

bench-derivatives: setup
	$(BIN)/python benchmarks/derivatives.py $(ARGS)

bench-many: setup
	$(BIN)/python benchmarks/many.py

bench-scale: setup
	$(BIN)/python benchmarks/scale.py $(ARGS)

bench-schemes: setup
	$(BIN)/python benchmarks/schemes.py $(ARGS)

bench-startup: setup
	$(BIN)/python benchmarks/startup.py $(ARGS)

bench-sweep: setup
	$(BIN)/python benchmarks/sweep.py $(ARGS)

bench-transport: setup
	$(BIN)/python benchmarks/transport.py $(ARGS)

setup:
	@sh scripts/setup.sh

# The complex build of DOLFINx. After setup, as both write this project's metadata in the tree.
setup-complex: setup
	@sh scripts/setup.sh .venv-complex requirements-complex.lock

# Needs uv. Keeps the pinned versions where it can; ARGS=--upgrade takes the newest.
lock:
	$(COMPILE_LOCK) --extra dolfinx --extra jax --extra mmg --extra openmdao --extra pyadjoint \
		-o requirements.lock
	$(COMPILE_LOCK) --extra dolfinx-complex -o requirements-complex.lock

clean:
	rm -rf .venv .venv-complex build dist out *.egg-info
	rm -rf .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name '.?*' -prune -o -name __pycache__ -prune -exec rm -rf {} +
