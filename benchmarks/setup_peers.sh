#!/bin/sh
# Builds .venv-peers with the programs that the benchmarks compare against. None is a dependency of ours.
set -eu
cd "$(dirname "$0")/.."
[ -f .venv-peers/ready ] && exit 0
"${PEERS_PYTHON:-python3}" -m venv --clear .venv-peers
.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check \
    torch==2.13.0 taufactor==1.2.1 scikit-fem==12.0.2 pyamg==5.4.1 pycaputo==0.10.3 openimpala==4.4.9
touch .venv-peers/ready
