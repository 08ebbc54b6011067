"""A private gmsh model, and its mesh as arrays."""

import contextlib
import ctypes
import signal
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ...pictures.tags import Tag
from .elements import VERTICES, ElementBlock, Elements

_ACTION_BYTES = 512  # more than a struct sigaction takes
# Every option that could change our meshes, at the value that we need whatever the caller has set.
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.Tolerance": 1e-8,
    "Geometry.ToleranceBoolean": 0,
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshOnlyEmpty": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.Optimize": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}


@contextlib.contextmanager
def _same_signals() -> Iterator[None]:
    """gmsh resets the handlers of signals as it starts and ends, most of them below Python's notice."""
    library, interrupt = ctypes.CDLL(None), signal.getsignal(signal.SIGINT)
    actions = {int(number): ctypes.create_string_buffer(_ACTION_BYTES) for number in signal.Signals}
    for number, action in actions.items():
        library.sigaction(number, None, action)
    try:
        yield
    finally:
        if interrupt is not None and signal.getsignal(signal.SIGINT) is not interrupt:
            signal.signal(signal.SIGINT, interrupt)
        for number, action in actions.items():
            library.sigaction(number, action, None)


def _restore_size(gmsh: Any, size: float) -> None:
    """gmsh keeps the size of the last model that it built, for all models, and takes its default elements from that."""
    if gmsh.option.getNumber("General.BoundingBoxSize") != size:
        gmsh.model.add(f"fracdolfinx-{uuid.uuid4().hex}")
        for corner in (0, size / np.sqrt(3)):
            gmsh.model.geo.addPoint(corner, corner, corner)
        gmsh.model.geo.synchronize()
        gmsh.model.remove()


@contextlib.contextmanager
def gmsh_model(options: dict[str, float] | None = None) -> Iterator[Any]:
    """Give the gmsh module with a new, empty model. A caller's own session is left as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"This cell needs gmsh, which could not be loaded ({error}). Install it with 'pip install gmsh', "
            "and on Debian or Ubuntu add libglu1-mesa, libxcursor1, libxft2 and libxinerama1."
        ) from None
    wanted = _OPTIONS | (options or {})
    with contextlib.ExitStack() as undo:
        if gmsh.isInitialized():
            for name in wanted:
                undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
            undo.callback(_restore_size, gmsh, gmsh.option.getNumber("General.BoundingBoxSize"))
        else:
            with _same_signals():
                gmsh.initialize(readConfigFiles=False, interruptible=False)
            undo.callback(_same_signals()(gmsh.finalize))
        for name, value in wanted.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add(f"fracdolfinx-{uuid.uuid4().hex}")
        undo.callback(gmsh.model.remove)
        views = set(gmsh.view.getTags())
        undo.callback(lambda: [gmsh.view.remove(view) for view in set(gmsh.view.getTags()) - views])
        yield gmsh


def model_elements(model: Any) -> Elements:
    """The elements of highest dimension. Each entity is a region, named by its physical groups."""
    dim = next((d for d in (3, 2) if len(model.mesh.getElementTypes(d))), None)
    if dim is None:
        raise InputError("It holds no surface or volume elements. Mesh it, and put those in a physical group.")
    numbers, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(numbers)
    entities = [tag for _, tag in model.getEntities(dim) if len(model.mesh.getElementTypes(dim, tag))]
    blocks = []
    for region, entity in enumerate(entities):
        for kind, _, nodes in zip(*model.mesh.getElements(dim, entity)):
            name, _, _, count, _, _ = model.mesh.getElementProperties(kind)
            shape = name.split()[0].lower()
            if shape not in VERTICES:
                raise InputError(f"It holds {name} elements, which are not supported. Mesh it with simplices.")
            rows = order[np.searchsorted(numbers, nodes, sorter=order)].reshape(-1, count)
            blocks.append(ElementBlock(shape, rows, np.full(len(rows), region, dtype=np.int32)))
    return Elements(coordinates.reshape(-1, 3), blocks, _namings(model, dim, entities))


def _namings(model: Any, dim: int, entities: list[int]) -> list[dict[Tag, list[int]]]:
    groups: dict[Tag, list[int]] = {}
    loose = {}
    for region, entity in enumerate(entities):
        numbers = model.getPhysicalGroupsForEntity(dim, entity).tolist()
        for tag in {*numbers, *(model.getPhysicalName(dim, number) for number in numbers)} - {""}:
            groups.setdefault(tag, []).append(region)
        if not numbers:
            loose[entity] = [region]
    groups |= {f"entity{entity}" if entity in groups else entity: regions for entity, regions in loose.items()}
    ordered = dict(sorted(groups.items(), key=lambda item: (isinstance(item[0], str), item[0])))
    return [ordered, {entity: [region] for region, entity in enumerate(entities)}]
