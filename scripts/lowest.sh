#!/bin/sh
# Builds .venv-lowest, in which each of our dependencies has the lowest version that pyproject.toml allows.
set -eu
cd "$(dirname "$0")/.."

.venv/bin/python -m venv --clear .venv-lowest
.venv/bin/python - >.venv-lowest/lowest.txt <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["formats"]:
    print(requirement.replace(">=", "=="))
PYTHON
# The lowest matplotlib calls what later releases of pyparsing warn of, and the demos run with warnings as errors.
echo "pyparsing<3.3" >>.venv-lowest/lowest.txt
.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check -c .venv-lowest/lowest.txt \
    -e '.[binary,formats]' hypothesis mpmath openpyxl pytest pytest-xdist
touch .venv-lowest/ready
