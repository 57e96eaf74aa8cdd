#!/bin/sh
# Usage: validate-install.sh PYTHON
# Install as a user would, away from the checkout and without the lock, and run a demo on two ranks:
# once from a wheel of the working tree, and once from the git URL of its last commit.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd -P)
python=$("${1:?Name a Python 3.12 or newer.}" -c 'import sys; print(sys._base_executable)')
# With a host, since the pip of Python 3.12 refuses a URL that has none.
url=file://localhost$("$python" -c 'import sys, urllib.parse as p; print(p.quote(sys.argv[1]))' "$checkout")

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM
cd "$work"
unset PYTHONPATH
export PIP_DISABLE_PIP_VERSION_CHECK=1

# try NAME REQUIREMENT. In a subshell, so that each has its own PATH and form cache.
try() (
    echo "== pip install \"$2\""
    mkdir "$1"
    cd "$1"
    "$python" -m venv env
    export PATH="$PWD/env/bin:$PATH" XDG_CACHE_HOME="$PWD/cache"
    pip install --quiet "$2"
    adjointfem doctor
    mpirun -n 2 adjointfem demo heat_gradient
    grep -q '"ranks": 2' out/heat_gradient/summary.json
    test -s out/heat_gradient/heat_gradient.png
    rm -rf env
)

echo "== Building a source distribution, and a wheel from that"
"$python" -m venv builder
builder/bin/pip install --quiet build
builder/bin/python -m build --outdir dist "$checkout" >build.log 2>&1 || {
    cat build.log
    exit 1
}

try wheel "$(echo "$work"/dist/*.whl)[dolfinx]"
try git "adjointfem[dolfinx] @ git+$url"
echo "Both installs work."
