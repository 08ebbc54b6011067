"""python benchmarks/run.py [ROW ...] measures the short rows of docs/performance.md, or those that are named."""

import os
import sys

import cell_rows
import numpy as np
import time_rows
from measuring import Skipped

LONG, REAL_DATA = "runs only by name", "needs the real data"
ROWS = {
    "imports": [],
    "form": [],
    "laplace": [],
    "loop": [],
    "gradient": [],
    "pycaputo": [],
    "tracking": [],
    "history": [],
    "volume": [REAL_DATA],
    "openimpala": [REAL_DATA],
    "pyamg": [REAL_DATA],
    "fibres": [],
    "impedance": [REAL_DATA],
    "scan": [REAL_DATA],
    "large": [REAL_DATA],
    "ranks": [REAL_DATA],
    "representative": [REAL_DATA],
    "sweep": [REAL_DATA],
    "structure": [REAL_DATA],
    "year": [],
    "weather": [],
    "fit": [],
    "fronts": [LONG],
    "membrane": [LONG],
    "transients": [LONG],
    "cube": [LONG],
    "outputs": [LONG],
    "creep": [LONG],
    "checkpoints": [LONG],
    "step": [LONG, REAL_DATA],
    "daily": [LONG],
    "circle": [LONG],
    "multigrid": [LONG],
    "taufactor": [LONG, REAL_DATA],
    "curves": [LONG, REAL_DATA],
    "scaling": [LONG, REAL_DATA],
    "huge": [LONG, REAL_DATA],
    "whole": [LONG, REAL_DATA],
    "scatter": [LONG],
    "study": [LONG],
    "laboratory": [LONG],
}


def measure(name):
    row = getattr(time_rows, name, None) or getattr(cell_rows, name)
    print(f"{name}: {row.__doc__}", flush=True)
    try:
        if REAL_DATA in ROWS[name] and not os.environ.get("FRACDOLFINX_DATA"):
            raise Skipped("it needs the real data in the folder FRACDOLFINX_DATA (see docs/verification.md)")
        row()
    except Skipped as reason:
        print(f"  skipped: {reason}", flush=True)


if __name__ == "__main__":
    np.set_printoptions(precision=6)
    if unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"There is no row {unknown.pop()}. Choose from {', '.join(ROWS)}.")
    for name in sys.argv[1:] or [name for name in ROWS if LONG not in ROWS[name]]:
        measure(name)
