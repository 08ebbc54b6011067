from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from helpers import RIPPLES, space

import fracdolfinx as fd
from fracdolfinx.backend.linalg import local_rows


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
