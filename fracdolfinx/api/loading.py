"""Reads what `save_result` wrote."""

import os
from pathlib import Path

from mpi4py import MPI

from ..backend.parallel import on_root
from ..problems.result import Result
from ..storage import result_file
from ..storage.json_file import read_json
from ..wood.stored import is_wood, wood_result


def load_result(path: str | os.PathLike, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Result:
    """Read a result.json, or the folder that holds it. The result has everything but its fields. Collective."""
    file = Path(path, "result.json") if Path(path).is_dir() else Path(path)
    return on_root(comm, lambda: read_json(file, result_file.FORMAT, _result))


def _result(data: dict) -> Result:
    values = result_file.result_values(data)
    return wood_result(values, data) if is_wood(data) else Result(**values)
