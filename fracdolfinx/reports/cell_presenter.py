"""Shows and saves a cell's result."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..backend.files import check_writable, remove, remove_figures, save_figure, save_text
from ..backend.parallel import on_root
from ..errors import ConvergenceError, InputError, warn
from ..homogenisation.result import Result
from ..presentation import SaveOptions
from ..storage.json_file import json_text
from ..storage.result_file import result_entries
from .cell_fields import axis_of_load, check_fields, save_fields
from .storage import storage_columns, storage_figure
from .style import Style
from .table import csv_text, result_sheet, result_table, steady_csv, tensor_csv

_LENGTHS = (1.0, "m"), (1e3, "mm"), (1e6, "\u00b5m"), (1e9, "nm")
# Each step of the response is an iterative solve in a large volume. Without memory nobody may need it.
_MOST_UNASKED = 150_000


class CellPresenter:
    """The `Presenter` of a `Result`. An application overrides `style` for its own words and units."""

    def __init__(self, result: Result) -> None:
        self.result = result

    def style(self) -> Style:
        """The words and units of the tables and plots."""
        unit = self.result.inputs.get("length_unit")
        if unit != "m":
            return Style(length_unit=f" ({unit})" if unit else "")
        scale, name = next(pair for pair in _LENGTHS if pair[0] * self.result.size.max() >= 1 or pair is _LENGTHS[-1])
        return Style(length_scale=scale, length_unit=f" ({name})")

    def text(self) -> str:
        """The steady tensors, the curves and the notes."""
        return result_table(self.result, self.style())

    def html(self) -> str:
        """The same for a notebook."""
        return result_sheet(self.result, self.style()).html()

    def figure(self) -> Any:
        """The curves, if there are any."""
        from .plots import curves_figure

        return curves_figure(self.result, self.style()) if len(self.result.times) else None

    def json(self) -> str:
        """The text of result.json."""
        return json_text(result_entries(self.result))

    def save(self, folder: Path, options: SaveOptions) -> None:
        """Write the numbers first, so that a failure in the fields or the kernel loses none of them."""
        result, definition = self.result, self.result.definition
        check_fields(definition, options.fields)
        axis = axis_of_load(options.load, len(result.size))
        comm = definition.mesh_source.comm if definition else MPI.COMM_SELF
        on_root(comm, lambda: check_writable(folder / "result.json"))
        on_root(comm, lambda: self.save_numbers(folder, options.figures))
        if not definition:
            return
        save_fields(result, self.style(), folder, options.fields, axis, options.figures)
        if options.kernel:
            is_saved = result.structure is not None
            if len(result.flux_orders) > 1:
                result.sampled_kernel()
            elif len(result.size) == 2 or result.unknowns <= _MOST_UNASKED:
                result.response()
            on_root(comm, lambda: save_text(folder / "result.json", self.json()))
            if is_saved:
                return
            try:
                result.structure_memory()
            except (ConvergenceError, InputError) as error:
                warn(f"The storage kernel has not been saved. {error}")
            else:
                on_root(comm, lambda: self._save_storage(folder, options.figures))

    def _save_storage(self, folder: Path, figures: str) -> None:
        save_text(folder / "result.json", self.json())
        remove(folder / "storage.csv")
        remove_figures(folder / "storage")
        if columns := storage_columns(self.result):
            save_text(folder / "storage.csv", csv_text(columns))
            save_figure(storage_figure(self.result, self.style()), folder / "storage", figures)

    def save_numbers(self, folder: Path, figures: str) -> None:
        """Write the files that need no solve, on one rank."""
        result = self.result
        self._save_storage(folder, figures)
        save_text(folder / "tensors.csv", steady_csv(result))
        if len(result.times):
            curves = {"equivalent": result.equivalent, "apparent": result.apparent}
            save_text(folder / "curves.csv", tensor_csv("t", result.times, curves))
        else:
            remove(folder / "curves.csv")
        remove(folder / "sweep.csv")
        remove_figures(folder / "curves", folder / "representative", folder / "sweep")
        if result.representative:
            from .plots import representative_figure

            save_figure(representative_figure(result, self.style()), folder / "representative", figures)
        if len(result.times):
            save_figure(self.figure(), folder / "curves", figures)
