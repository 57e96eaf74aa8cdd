#!/bin/sh
# Usage: install-peers.sh PYTHON    Needs micromamba, and a few minutes.
# Put the benchmark's peers in build/: Firedrake, on a PETSc that has CHOLMOD, and Devito.
set -eu
cd "$(dirname "$0")/.."
command -v micromamba >/dev/null || { echo "Firedrake's PETSc needs micromamba." >&2; exit 1; }

"$1" -m venv build/devito
build/devito/bin/python -m pip install --quiet devito==4.8.23

PETSC_DIR=$(pwd -P)/build/firedrake
export PETSC_DIR
micromamba create --yes --prefix "$PETSC_DIR" --channel conda-forge python=3.12 pip \
    'petsc=3.26.0=*real*' petsc4py=3.26.0 openmpi mpi4py 'hdf5=*=mpi_openmpi*' numpy scipy \
    c-compiler cxx-compiler fortran-compiler cmake ninja pkg-config cython pybind11 setuptools wheel
install() {
    micromamba run --prefix "$PETSC_DIR" python -m pip install --quiet "$@"
}
# Firedrake builds against that PETSc, so without isolation, and what its build needs comes first.
install --only-binary :all: firedrake-rtree h5py 'islpy<2026.2' petsctools pkgconfig rtree \
    scikit-build-core
install --no-build-isolation libsupermesh==2026.3
install cachetools 'decorator<=4.4.2' fenics-ufl==2026.2 firedrake-fiat==2026.10 immutabledict \
    'islpy<2026.2' 'loopy>2024.1' progress 'pyadjoint-ad>=2026.10' 'pytools[siphash]' requests sympy
install --no-build-isolation firedrake==2026.10.0
