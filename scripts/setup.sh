#!/bin/sh
# Usage: setup.sh [VENV LOCK]    (default: .venv requirements.lock)
# Make VENV with the packages of LOCK and this project. Does nothing if it is up to date.
# PYTHON names the interpreter; without it, a Python 3.12+ is looked for.
set -eu
cd "$(dirname "$0")/.."

venv=${1:-.venv}
lock=${2:-requirements.lock}
installed=$venv/.installed   # what the last finished set-up was made from
unfinished=$venv/.unfinished # present while packages may be half written

fail() {
    echo "Set-up failed: $*" >&2
    exit 1
}

# Candidates are run, not just found: a pyenv shim is on PATH even where it cannot start.
is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

has_headers() {
    "$1" -c 'import os, sys, sysconfig
sys.exit(not os.path.isfile(os.path.join(sysconfig.get_path("include"), "Python.h")))'
}

installation_of() {
    "$1" -c 'import os, sys; print(os.path.realpath(sys.base_prefix), sys.version)'
}

# Prefers a Python with headers. One without is the fallback, so that the error names what it lacks.
find_python() {
    fallback=
    for candidate in python3.12 python3.13 python3.14 python3 python \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.*/bin/python; do
        is_recent "$candidate" || continue
        if has_headers "$candidate"; then
            echo "$candidate"
            return
        fi
        fallback=${fallback:-$candidate}
    done
    if command -v uv >/dev/null; then
        uv python find --system '>=3.12' 2>/dev/null && return
        uv python install 3.12 >&2 && uv python find --system 3.12 && return
    fi
    [ -n "$fallback" ] && echo "$fallback"
}

check_compiler() {
    compiler=${CC:-$("$1" -c 'import sysconfig; print(sysconfig.get_config_var("CC") or "cc")')}
    command -v "${compiler%% *}" >/dev/null ||
        fail "FEniCSx compiles forms with a C compiler, and '${compiler%% *}' was not found." \
            "Install one (Debian, Ubuntu: apt install gcc libc6-dev), or name yours with CC=."
    has_headers "$1" ||
        fail "FEniCSx compiles forms against Python.h, which $1 does not have. Install the" \
            "headers (Debian, Ubuntu: apt install python3-dev), or name another with PYTHON=."
}

venv_is_usable() {
    [ ! -e "$unfinished" ] && [ -e "$venv/bin/pip" ] && is_recent "$venv/bin/python" || return 1
    # The scripts in a venv hold its absolute path, so it does not survive a move.
    [ ! -e "$installed" ] || [ "$(head -n 1 "$installed")" = "$(pwd -P)" ] || return 1
    [ -z "${PYTHON:-}" ] ||
        [ "$(installation_of "$PYTHON")" = "$(installation_of "$venv/bin/python")" ]
}

# The folder may be deleted and made again, so it must be one of ours.
case $venv in
*/*) fail "the environment must be in the project's top folder, not at '$venv'." ;;
.venv*) ;;
*) fail "the environment's name must start with .venv, and '$venv' does not." ;;
esac
[ -f "$lock" ] || fail "there is no lock file '$lock'."

if [ -n "${PYTHON:-}" ] && ! is_recent "$PYTHON"; then
    fail "PYTHON=$PYTHON does not run, or is older than 3.12."
fi

wanted=$(pwd -P && cksum "$lock" pyproject.toml)
if venv_is_usable; then
    [ -e "$installed" ] && [ "$(cat "$installed")" = "$wanted" ] && exit 0
    check_compiler "$venv/bin/python"
else
    python=${PYTHON:-$(find_python)} ||
        fail "no Python 3.12 or newer was found. Install one (with your package manager, pyenv" \
            "or uv), or name yours: make PYTHON=/path/to/python3.12"
    check_compiler "$python"
    # The base interpreter, because the one found may live in the venv that is being replaced.
    python=$("$python" -c 'import sys; print(sys._base_executable)')
    echo "Making $venv with $python"
    rm -rf "$venv"
    mkdir "$venv"
    touch "$unfinished"
    "$python" -m venv "$venv" ||
        fail "$python cannot make a venv (Debian, Ubuntu: apt install python3-venv)."
fi

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps "$@" ||
        fail "pip could not install the packages; its message is above. Run make again to retry."
}

echo "Installing the packages of $lock"
touch "$unfinished"
pip_install --require-hashes --only-binary :all: -r "$lock"
rm "$unfinished"
pip_install --no-build-isolation --editable .
echo "$wanted" >"$installed"
