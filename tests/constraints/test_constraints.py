from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
from helpers import RIPPLES, space

import fracdolfinx as fd
from fracdolfinx.backend.linalg import local_rows
from fracdolfinx.backend.sensors import Sensors


@pytest.mark.parametrize("jumps", [(1.0, -2.0), (0.5, None), (1.0, 2.0, 3.0), (None, 1.0, 0.0)])
def test_every_constrained_field_has_the_jumps(jumps):
    dim = len(jumps)
    V = space(
        (dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube)(MPI.COMM_SELF, *[4] * dim)
    )
    with fd.constraints.Constraints(V, fd.QuasiPeriodic(jumps)) as constraints:
        P = local_rows(constraints.matrix)
        u = P @ np.random.default_rng(0).random(P.shape[1]) + constraints.offset()
    assert P.shape[1] == np.prod([5 if jump is None else 4 for jump in jumps])
    grid = np.empty([5] * dim)
    grid[tuple(np.rint(4 * V.tabulate_dof_coordinates()[:, :dim]).astype(int).T)] = u
    for axis, jump in enumerate(jumps):
        assert jump is None or np.allclose(grid.take(4, axis) - grid.take(0, axis), jump)


def corner_condition(V, value, x, y):
    dofs = dolfinx.fem.locate_dofs_geometrical(V, lambda p: np.isclose(p[0], x) & np.isclose(p[1], y))
    return dolfinx.fem.dirichletbc(value, dofs, V)


@pytest.mark.filterwarnings(RIPPLES)
def test_a_dirichlet_condition_on_a_corner_holds_on_all_copies():
    V = space(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4))
    problem = fd.TransientProblem(
        V, None, {1: fd.Phase(1, 0.7)}, periodic=fd.QuasiPeriodic((1, 0)), bcs=[corner_condition(V, 3.0, 1, 1)]
    )
    u, x = problem.solve(fd.WSGL(step=0.1, end=0.3)).x.array, V.tabulate_dof_coordinates()
    corners = np.all(np.isclose(np.abs(x[:, :2] - 0.5), 0.5), axis=1)
    assert corners.sum() == 4
    assert np.allclose(u[corners], 2 + x[corners, 0])


def test_dirichlet_values_that_contradict_the_jump_are_refused():
    V = space(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4))
    bcs = [corner_condition(V, 0.0, 0, 0), corner_condition(V, 0.0, 1, 0)]
    with (
        fd.constraints.Constraints(V, fd.QuasiPeriodic((1, 0)), bcs) as constraints,
        pytest.raises(fd.InputError, match="jump"),
    ):
        constraints.offset()


def lagrange(cell, degree, shape=None):
    return basix.ufl.element("Lagrange", cell, degree, shape=shape)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_mixed_spaces_of_higher_degree_take_a_jump_for_each_component(cell):
    kind, dim = getattr(dolfinx.mesh.CellType, cell), 3 if cell.endswith("hedron") else 2
    make = dolfinx.mesh.create_unit_cube if dim == 3 else dolfinx.mesh.create_unit_square
    mesh = make(MPI.COMM_WORLD, *[2] * dim, kind)
    V = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element([lagrange(cell, 3, (2,)), lagrange(cell, 1)]))
    u, jumps = dolfinx.fem.Function(V), [(1.0, 2.0, 3.0), *[0.0] * (dim - 1)]
    with fd.constraints.Constraints(V, fd.QuasiPeriodic(jumps)) as constraints:
        P = local_rows(constraints.matrix)
        u.x.array[:] = P @ np.random.default_rng(0).random(P.shape[1]) + constraints.offset()
    assert P.shape[1] == 2 * 6**dim + 2**dim
    sensors, point = Sensors(mesh, np.arange(len(V.dofmap.list))), np.array([0.23, 0.61, 0.37][:dim])
    for axis, jump in enumerate(jumps):
        ends = sensors.values(u, [np.where(np.arange(dim) == axis, side, point) for side in (0, 1)])
        assert ends[1] - ends[0] == pytest.approx(np.broadcast_to(jump, 3), abs=1e-10)


@pytest.mark.parametrize(
    ("element", "jump", "is_skewed", "cause"),
    [
        (("DG", 1), 0.0, False, "discontinuous"),
        (("RT", 1), 0.0, False, "RT"),
        (("Lagrange", 1, (2,)), 1.0, False, "2 components"),
        (("Lagrange", 2), 0.0, True, "do not match"),
    ],
)
def test_other_spaces_are_refused_by_name(element, jump, is_skewed, cause):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    x = mesh.geometry.x
    x[:, 1] += 0.1 * is_skewed * x[:, 0] * np.sin(np.pi * x[:, 1])
    with pytest.raises(fd.InputError, match=cause):
        fd.constraints.Constraints(dolfinx.fem.functionspace(mesh, element), fd.QuasiPeriodic((jump, None)))
