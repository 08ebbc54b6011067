"""The paper's tables as Markdown, with its own values quoted beside ours."""

import warnings

import numpy as np

import fracdolfinx as fd

from ..convergence import error
from ..laminate_profiles import profile

# (h, error without corrections, error with them), by order and number of corrections
TABLE_1 = {
    (0.5, 3): [(0.2617, 1.2688e-3, 1.3558e-3), (0.1518, 1.9206e-3, 4.4375e-4), (0.0844, 2.1995e-3, 1.0488e-4),
               (0.0416, 2.2646e-3, 2.8136e-5), (0.0217, 2.2821e-3, 7.3674e-6)],
    (0.8, 2): [(0.2617, 1.2909e-3, 1.3607e-3), (0.1518, 3.7649e-4, 4.4321e-4), (0.0844, 5.3879e-5, 1.0482e-4),
               (0.0416, 5.6789e-5, 2.8160e-5), (0.0217, 7.2710e-5, 7.4373e-6)],
}  # fmt: skip
TABLE_2 = {
    0.2: (3.2198e-4, 3.2206e-4, 3.2088e-4),
    0.5: (3.2002e-4, 3.1897e-4, 3.1818e-4),
    0.8: (3.2182e-4, 3.1903e-4, 3.1749e-4),
    1.0: (3.2632e-4, 3.2194e-4, 3.1917e-4),
}
# For each entry: the classical value, the "theoretical" one that the paper quotes, and the limit with memory.
TABLES_3_TO_5 = {
    ("laminate", 10): {"xx": (1.2903, 1.290, 10), "yy": (3.25, 3.25, 3.25)},
    ("laminate", 0.1): {"xx": (0.3077, 0.309, 0.1), "yy": (0.775, 0.775, 0.775)},
    ("circle", 10): {"xx": (1.5148, 1.52, 4.6006)},
    ("circle", 0.1): {"xx": (0.6602, 0.659, 0.6399)},
    ("L", 10): {"xx": (1.4841, 1.48, 6.5561), "yy": (1.8828, 1.88, 4.5559), "xy": (-0.079601, -0.0796, 0.46969)},
    ("L", 0.1): {"xx": (0.5328, 0.533, 0.4444), "yy": (0.6758, 0.675, 0.6444), "xy": (-0.028599, -0.0286, -0.047007)},
}
ENTRIES = {"xx": (0, 0), "yy": (1, 1), "xy": (0, 1)}
# Radial and tangential without memory, then with it, in units of 1e-3 of the lumen's coefficient.
WOOD = [(10.628, 11.517, 1.8437, 1.8534), (2.7068, 2.3991, 1.9415, 1.9009), (7.0923, 6.3437, 2.4440, 2.3370)]


def markdown(title, note, header, rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    return f"## {title}\n\n{note}\n\n" + "\n".join(lines)


def convergence():
    rows = []
    for (order, corrections), entries in TABLE_1.items():
        for h, *theirs in entries:
            cells = round(np.sqrt(2) / h)
            with warnings.catch_warnings():
                # The paper's coarsest mesh is too coarse, which is what this table measures.
                warnings.filterwarnings("ignore", ".*thinner than the elements")
                values = [error(cells, order, 0), theirs[0], error(cells, order, corrections), theirs[1]]
            rows.append([order, f"{np.sqrt(2) / cells:.4f}", h, *(f"{value:.2e}" for value in values)])
    note = "The lumped L2 error at t = 1, with steps of 1e-3. h is the longest edge; our meshes are regular."
    header = ["Order", "h", "Paper", "No corrections", "Paper", "Corrections", "Paper"]
    return markdown("Table 1: convergence", note, header, rows)


def laminate_errors():
    rows = []
    for outer, entries in TABLE_2.items():
        runs = [profile(fd.WSGL(step=1e-3, end=1), orders=(inner, outer)) for inner in (0.2, 0.5, 0.8)]
        ours = [np.abs(values - exact(x)).max() for x, values, exact in runs]
        rows.append([outer, *(f"{mine:.2e} ({theirs:.2e})" for mine, theirs in zip(ours, entries))])
    note = "The largest error at t = 1 on 32 elements across, with steps of 1e-3. The paper's is in brackets."
    return markdown("Table 2: the laminate", note, ["Order outside", "Order 0.2 inside", "0.5", "0.8"], rows)


def steady_tensors(cells):
    rows = []
    for (name, D), entries in TABLES_3_TO_5.items():
        result = fd.homogenise(cells[name], {1: fd.Phase(D, 0.5), 2: fd.Phase(1)})
        for entry, (classical, quoted, limit) in entries.items():
            ours = [f"{tensor[ENTRIES[entry]]:.6g}" for tensor in (result.classical, result.limit)]
            rows.append([name, D, entry, ours[0], classical, quoted, ours[1], limit])
    note = "On the default meshes. D1 is the inclusion's; the matrix has D = 1 and no memory."
    header = ["Cell", "D1", "Entry", "`classical`", "Paper", "Quoted by the paper", "`limit`", "Paper"]
    return markdown("Tables 3 to 5: steady tensors", note, header, rows)


def wood(results):
    rows = []
    for (name, result), entries in zip(results.items(), WOOD):
        ours = 1e3 * np.append(np.diag(result.classical), np.diag(result.limit)) / result.lumen
        rows.append([name, *(f"{mine:.2f} ({theirs:.2f})" for mine, theirs in zip(ours, entries))])
    note = "In thousandths of the lumen's coefficient. The paper's values, for its own micrographs, are in brackets."
    header = ["Cell", "Radial", "Tangential", "Radial, with memory", "Tangential, with memory"]
    return markdown("Section 6: wood", note, header, rows)
