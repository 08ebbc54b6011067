"""python -m demos.paper FOLDER computes the paper's tables and redraws its figures. Open FOLDER/index.md."""

import sys
import time
from pathlib import Path

import fracdolfinx as fd

from .. import wood_cells
from . import figures, tables

if wood_cells.comm.size > 1:
    sys.exit("These problems are small. Run this on one rank, without mpirun.")
folder, began = Path(sys.argv[1]), time.monotonic()
folder.mkdir(parents=True, exist_ok=True)
cells = {"laminate": fd.cells.laminate(), "circle": fd.cells.circle(), "L": fd.cells.l_shape()}
page = [
    "# Our numbers beside the paper's",
    f"Computed by fracdolfinx {fd.__version__}. Figures have the paper's numbers. The wood cells are synthetic.",
    tables.convergence(),
    tables.laminate_errors(),
    tables.steady_tensors(cells),
    tables.wood(wood_cells.study(wood_cells.synthetic_cells(), folder)),
    "## Figures",
]
for name, draw in figures.ALL.items():
    print(f"[{time.monotonic() - began:4.0f} s] {name}", flush=True)
    draw(cells).savefig(folder / f"{name}.png", dpi=130)
page += [f"![{path.stem}]({path.name})" for path in sorted(folder.glob("figure*.png"))]
(folder / "index.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
print(f"[{time.monotonic() - began:4.0f} s] {folder / 'index.md'}")
