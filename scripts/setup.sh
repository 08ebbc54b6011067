#!/bin/sh
# Builds .venv with DOLFINx, PETSc, MPI and gmsh. Set PYTHON to choose the interpreter.
set -eu
cd "$(dirname "$0")/.."

fail() {
    echo "make setup: $*" >&2
    exit 1
}

suitable() {
    "$1" -c 'import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
    # pyenv's shims fail unless their version is selected, so its interpreters are tried directly too.
    for candidate in ${PYTHON:-} python3.12 python3.13 python3 python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python; do
        if suitable "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    fail "no Python 3.12 or later with venv was found. Install one (Debian: python3-venv), or set PYTHON."
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the binary DOLFINx is for Linux x86_64 only. Use conda or Docker: see docs/installing.md."
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null | cut -d. -f2)
[ "${glibc:-0}" -ge 34 ] || fail "the binary DOLFINx needs glibc 2.34 or later. Use conda or Docker: see docs/installing.md."
command -v cc >/dev/null || fail "FFCx needs a C compiler. On Debian or Ubuntu: apt-get install gcc"

if ! suitable .venv/bin/python; then
    python=$(find_python)
    "$python" -m venv --clear .venv
fi
.venv/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[binary,dev]' pyadjoint-ad
# These ask for the distribution fenics-dolfinx, which the binary wheel holds under another name.
.venv/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt --no-deps dolfinx-adjoint fenicsx-compat

.venv/bin/python -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null ||
    fail "FFCx needs Python's headers. On Debian or Ubuntu: apt-get install python3-dev"
.venv/bin/python -c 'import gmsh' || fail "gmsh lacks a system library. On Debian or Ubuntu:
    apt-get install libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1"
# pip writes no bytecode for an editable install, and Python writes none under PYTHONDONTWRITEBYTECODE.
.venv/bin/python -m compileall -q fracdolfinx
.venv/bin/python scripts/compile_loops.py
