"""python harmonic_layers.py prints the error of the complex modulus of two layers in series, held and periodic."""

import json

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from form_cases import held

import fracdolfinx as fd

FREQUENCIES = [0.01, 1, 100]
MODULI = np.array([1.609277 + 0.228842j, 3.258260 + 1.324191j, 11.794023 + 5.076877j])


def layers(is_periodic):
    """A quarter has the modulus 10, and the rest 1 + 2 s^0.4. Gives the problem under a unit strain, and its stress."""
    V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 3), ("Lagrange", 1))
    u, x, pulled = dolfinx.fem.Function(V), ufl.SpatialCoordinate(V.mesh)[0], dolfinx.fem.Function(V)
    pulled.interpolate(lambda p: p[0])
    stiff = ufl.conditional(x < 0.25, 1.0, 0.0)
    stress = 10 * stiff * ufl.grad(u) + (1 - stiff) * (ufl.grad(u) + 2 * fd.Caputo(ufl.grad(u), 0.4))
    conditions = {"bcs": [held(V, lambda p: np.isclose(p[0] % 1, 0), pulled)]}
    if is_periodic:
        corner = dolfinx.fem.locate_dofs_geometrical(V, lambda p: np.hypot(p[0], p[1]) < 1e-9)
        conditions = {"bcs": [dolfinx.fem.dirichletbc(0.0, corner, V)], "periodic": fd.QuasiPeriodic([1.0, 0.0])}
    return fd.FormProblem(ufl.inner(stress, ufl.grad(ufl.TestFunction(V))) * ufl.dx, u, **conditions), stress


def error(is_periodic):
    problem, stress = layers(is_periodic)
    return np.abs(problem.frequency_response(FREQUENCIES, [stress[0] * ufl.dx])[:, 0] / MODULI - 1).max()


def error_of_a_string(frequencies):
    """Of the mean displacement of a loaded string with inertia and a constant loss factor, held at both ends."""
    V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 150), ("Lagrange", 4))
    u, v, tension = dolfinx.fem.Function(V), ufl.TestFunction(V), 1 + 0.01j
    F = (fd.Memory(u, lambda s: s**2) - 1) * v + fd.Memory(u.dx(0), lambda s: tension + 0 * s) * v.dx(0)
    found = fd.FormProblem(F * ufl.dx, u, [held(V)]).frequency_response(frequencies, [u * ufl.dx])[:, 0]
    k = frequencies / np.sqrt(tension) / 2
    return np.abs(found * frequencies**2 / (np.tan(k) / k - 1) - 1).max()


if __name__ == "__main__":
    errors = [error(False), error(True), error_of_a_string(np.linspace(0.5, 60, 300))]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(errors))
