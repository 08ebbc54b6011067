"""Shows and saves an impedance: a table, a CSV file, and the plots of Nyquist and Bode."""

from pathlib import Path
from typing import Any

import numpy as np

from ..backend.files import save_figure, save_text
from ..homogenisation.impedance import Impedance
from ..presentation import SaveOptions
from ..storage.impedance_file import FILE, impedance_entries
from ..storage.json_file import json_text
from .sheet import Sheet
from .table import csv_text, spread_rows

_MOST_ROWS = 13
_COLUMN = 15  # characters
_CAPACITIVE = 3  # times the widest real part: how far up the plot of Nyquist follows a closed cell
_MEANING = (
    "Z is the amplitude of u on the first face over that of the mean flux through it, in the unit of length over D. "
    "The uniform slab has the cell's length, mean capacity and effective conductivity. Where the front is many pores "
    "deep, the gap between the two is the memory of the structure. At higher frequencies it is the first face: its "
    "open pores fill at their own D, and may be more or fewer than inside."
)


class ImpedancePresenter:
    """The `Presenter` of an `Impedance`."""

    def __init__(self, result: Impedance) -> None:
        self._result = result

    def _columns(self) -> dict[str, np.ndarray]:
        result = self._result
        own = {"real": result.impedance.real, "imag": result.impedance.imag, "modulus": np.abs(result.impedance)}
        uniform = {"uniform_real": result.uniform.real, "uniform_imag": result.uniform.imag}
        phase = {"phase_degrees": np.angle(result.impedance, deg=True)}
        return {"frequency": result.frequencies} | own | phase | uniform

    def _sheet(self) -> Sheet:
        result, table = self._result, np.array(list(self._columns().values())).T
        headings = ["omega", "Re Z", "Im Z", "|Z|", "phase (deg)", "uniform Re Z", "uniform Im Z"]
        rows = [[f"{value:.6g}" for value in row] for row in table[spread_rows(len(table), _MOST_ROWS)]]
        axis = "xyz"[result.axis]
        title = f"Impedance along {axis}, with the far face {result.far_face}. {result.unknowns:,} unknowns."
        return Sheet([title], [[headings, *rows]], [_MEANING, *(f"Note: {note}" for note in result.notes)])

    def text(self) -> str:
        """The values at some of the frequencies, and the notes."""
        sheet = self._sheet()
        lines = ["".join(cell.rjust(_COLUMN) for cell in row) for row in sheet.tables[0]]
        return "\n".join([*sheet.above, "", *lines, "", *sheet.below])

    def html(self) -> str:
        """The same for a notebook."""
        return self._sheet().html()

    def figure(self) -> Any:
        """The plots of Nyquist and Bode, beside those of the uniform slab."""
        from matplotlib.figure import Figure

        result, order = self._result, np.argsort(self._result.frequencies)
        figure = Figure(figsize=(10, 4.8), layout="constrained")
        axes = figure.subplot_mosaic([["nyquist", "modulus"], ["nyquist", "phase"]])
        for values, style, label in ((result.uniform, "k--", "uniform slab"), (result.impedance, "C0.-", "this cell")):
            axes["nyquist"].plot(values.real[order], -values.imag[order], style, label=label)
            axes["modulus"].loglog(result.frequencies[order], np.abs(values[order]), style)
            axes["phase"].semilogx(result.frequencies[order], -np.angle(values[order], deg=True), style)
        widest = 1.05 * np.nanmax([result.impedance.real, result.uniform.real])
        highest = min(1.1 * np.nanmax([-result.impedance.imag, -result.uniform.imag]), _CAPACITIVE * widest)
        axes["nyquist"].set(title="Nyquist", xlabel="Re Z (length / D)", ylabel="-Im Z (length / D)", aspect="equal")
        axes["nyquist"].set(xlim=(0, max(widest, highest)), ylim=(0, max(widest, highest)))
        axes["nyquist"].legend(frameon=False)
        axes["modulus"].set(title="Bode", ylabel="|Z| (length / D)")
        axes["phase"].set(xlabel="angular frequency (1 / time)", ylabel="-phase (degrees)")
        return figure

    def json(self) -> str:
        """The text of impedance.json."""
        return json_text(impedance_entries(self._result))

    def save(self, folder: Path, options: SaveOptions) -> None:
        """Write impedance.json, impedance.csv and the figure."""
        save_text(folder / FILE, self.json())
        save_text(folder / "impedance.csv", csv_text(self._columns()))
        save_figure(self.figure(), folder / "impedance", options.figures)
