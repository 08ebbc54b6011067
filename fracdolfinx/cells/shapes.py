"""The paper's cells and the sphere, in the unit box. Tag 1 ("inclusion") lies in tag 2 ("matrix")."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from ..errors import InputError, one_of, positive
from ..readers.meshes.elements import MeshArrays, simplices
from ..readers.meshes.gmsh_model import gmsh_model, model_elements
from .arrays import shared_cell
from .cell import Cell

_MOST_NODES = 2e7
_L_CORNERS = [(0.5, 0), (0.75, 0), (0.75, 0.75), (0.25, 0.75), (0.25, 0.5), (0.5, 0.5)]


def laminate(
    fraction: float = 0.25, mesh_size: float | None = None, *, dim: int = 2, comm: MPI.Comm = MPI.COMM_WORLD
) -> Cell:
    """Mesh a cell with a centred layer across x. Call it on every rank.

    Args:
        fraction: The thickness of the layer, between 0 and 1.
        mesh_size: The size of the elements; by default 0.01 in 2D and 0.04 in 3D.
        dim: The number of space dimensions, 2 or 3.
        comm: The ranks that share the mesh.

    Returns:
        A periodic `Cell` with sides of length 1. Tag 1 is the inclusion and tag 2 the matrix.

    Raises:
        InputError: If an argument is outside its range, or the mesh would be too large.
    """
    one_of("dim", dim, (2, 3))
    _check_fraction(fraction, 1)

    def layer(occ: Any) -> int:
        return _add_box(occ, dim, (1 - fraction) / 2, fraction)

    size = _size((0.01, 0.04)[dim - 2] if mesh_size is None else mesh_size, dim)
    return shared_cell(comm, lambda: _mesh(dim, layer, size), "wrap")


def circle(fraction: float = 0.25, mesh_size: float = 0.01, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Cell:
    """Mesh a square with a centred disc. Call it on every rank.

    Args:
        fraction: The area of the disc, below pi / 4. The meshed polygon has exactly that area.
        mesh_size: The size of the elements.
        comm: The ranks that share the mesh.

    Returns:
        A periodic `Cell` with sides of length 1. Tag 1 is the inclusion and tag 2 the matrix.

    Raises:
        InputError: If an argument is outside its range, or the mesh would be too large.
    """
    _check_fraction(fraction, math.pi / 4)
    return _ball(2, fraction, math.sqrt(fraction / math.pi), _size(mesh_size, 2), comm)


def sphere(fraction: float = 0.25, mesh_size: float = 0.035, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Cell:
    """Mesh a cube with a centred ball. Call it on every rank.

    Args:
        fraction: The volume of the ball, below pi / 6. The meshed polyhedron has exactly that volume.
        mesh_size: The size of the elements.
        comm: The ranks that share the mesh.

    Returns:
        A periodic `Cell` with sides of length 1. Tag 1 is the inclusion and tag 2 the matrix.

    Raises:
        InputError: If an argument is outside its range, or the mesh would be too large.
    """
    _check_fraction(fraction, math.pi / 6)
    return _ball(3, fraction, math.cbrt(0.75 * fraction / math.pi), _size(mesh_size, 3), comm)


def l_shape(mesh_size: float = 0.01, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Cell:
    """Mesh a square with the paper's L, which has the area 1/4 and touches y = 0. Call it on every rank.

    Args:
        mesh_size: The size of the largest elements. The mesh is graded towards the corners of the L.
        comm: The ranks that share the mesh.

    Returns:
        A periodic `Cell` with sides of length 1. Tag 1 is the inclusion and tag 2 the matrix.

    Raises:
        InputError: If an argument is outside its range, or the mesh would be too large.
    """
    size = _size(mesh_size, 2)

    def ell(occ: Any) -> int:
        points = [occ.addPoint(x, y, 0) for x, y in _L_CORNERS]
        lines = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1])]
        return occ.addPlaneSurface([occ.addCurveLoop(lines)])

    # The foot's corners come back on the upper edge. The field varies there as r^(2/3) at worst.
    images = [(0.5, 1), (0.75, 1)]
    distance = "1"
    for x, y in _L_CORNERS + images:
        distance = f"Min({distance}, Sqrt((x - {x})^2 + (y - {y})^2))"
    grading = f"{size:.15f} * Min(1, ({distance} / 0.12 + {size**1.5:.15f})^0.6)"
    return shared_cell(comm, lambda: _mesh(2, ell, size, grading, images), "wrap")


def _check_fraction(fraction: float, limit: float) -> None:
    if not 1e-4 <= positive("fraction", fraction) <= limit - 1e-4:
        raise InputError(f"fraction must lie between 0.0001 and {limit - 1e-4:.4f} for this shape, not {fraction}.")


def _size(mesh_size: float, dim: int) -> float:
    least = _MOST_NODES ** (-1 / dim)
    if positive("mesh_size", mesh_size) < least:
        raise InputError(
            f"mesh_size {mesh_size:g} is too small for gmsh: the cell has side 1. Use at least {least:.2g}."
        )
    return min(float(mesh_size), 1.0)


def _add_box(occ: Any, dim: int, start: float, width: float) -> int:
    return occ.addRectangle(start, 0, 0, width, 1) if dim == 2 else occ.addBox(start, 0, 0, width, 1, 1)


def _ball(dim: int, fraction: float, radius: float, size: float, comm: MPI.Comm) -> Cell:
    def ball(occ: Any) -> int:
        return occ.addDisk(0.5, 0.5, 0, radius, radius) if dim == 2 else occ.addSphere(0.5, 0.5, 0.5, radius)

    def make() -> MeshArrays:
        # A small ball needs smaller elements than the rest of the box.
        distance = "Sqrt(" + " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[:dim]) + ")"
        grading = f"{min(size, 0.2):.15f} * Min(1, 4 * Max({radius:.15f}, {distance}))"
        arrays = _mesh(dim, ball, size, grading)
        inner = arrays.cells[np.isin(arrays.regions, arrays.namings[0][1])]
        edges = arrays.points[inner[:, 1:]] - arrays.points[inner[:, :1]]
        growth = (fraction * math.factorial(dim) / np.abs(np.linalg.det(edges)).sum()) ** (1 / dim)
        # Flat facets cut the ball short. Swelling it to the right volume removes the leading error of that.
        offsets = arrays.points - 0.5
        fading = np.clip((0.5 - np.linalg.norm(offsets, axis=1)) / (0.5 - radius), 0, 1)[:, None]
        swelling = min(growth - 1, 0.5 * (0.5 / radius - 1))
        return replace(arrays, points=arrays.points + swelling * fading * offsets)

    return shared_cell(comm, make, "wrap")


def _mesh(
    dim: int,
    add_inclusion: Callable[[Any], int],
    size: float,
    grading: str | None = None,
    marks: Sequence[tuple[float, float]] = (),
) -> MeshArrays:
    """Mesh the unit box around an inclusion, with matching faces and a node at each of `marks`."""
    with gmsh_model({"Mesh.MeshSizeMax": size}) as gmsh:
        model, occ = gmsh.model, gmsh.model.occ
        tools = [(dim, add_inclusion(occ))] + [(0, occ.addPoint(x, y, 0)) for x, y in marks]
        _, pieces = occ.fragment([(dim, _add_box(occ, dim, 0, 1))], tools)
        occ.synchronize()
        inclusion = [tag for _, tag in pieces[1]]
        model.addPhysicalGroup(dim, inclusion, 1, "inclusion")
        model.addPhysicalGroup(dim, [tag for _, tag in model.getEntities(dim) if tag not in inclusion], 2, "matrix")
        bounds = {tag: np.reshape(model.getBoundingBox(d, tag), (2, 3)) for d, tag in model.getEntities(dim - 1)}
        for axis in range(dim):
            shift = np.eye(4)
            shift[axis, 3] = 1
            for master, extent in bounds.items():
                twins = [tag for tag in bounds if np.allclose(bounds[tag], extent + shift[:3, 3], rtol=0, atol=1e-5)]
                if twins:
                    model.mesh.setPeriodic(dim - 1, twins, [master], shift.ravel())
        if grading:
            field = model.mesh.field.add("MathEval")
            model.mesh.field.setString(field, "F", grading)
            model.mesh.field.setAsBackgroundMesh(field)
        model.mesh.generate(dim)
        arrays = simplices(model_elements(model))
        return replace(arrays, namings=arrays.namings[:1])
