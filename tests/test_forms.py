import itertools
import sys

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import ROOT, finish, launch, space, tagged

import fracdolfinx as fd


def distorted(dim):
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(MPI.COMM_SELF, *[6 - dim] * dim)
    mesh.geometry.x[:, :dim] += np.random.default_rng(1).uniform(-0.05, 0.05, (len(mesh.geometry.x), dim))
    return mesh


def full_tensor(x, sin, dim):
    return [
        [(3 + x[i] ** 2) * (i == j) + 0.4 * sin(x[0] * (i + j + 1) + x[dim - 1]) for j in range(dim)]
        for i in range(dim)
    ]


def patch(polygon):
    """The area vector and the centroid of a segment in 2D or a flat quadrilateral in 3D."""
    if len(polygon) == 2:
        return (polygon[1] - polygon[0])[::-1] * [1, -1], np.mean(polygon, axis=0)
    halves = [np.array(polygon)[list(half)] for half in ((0, 1, 2), (0, 2, 3))]
    vectors = [np.cross(b - a, c - a) / 2 for a, b, c in halves]
    return sum(vectors), np.average(np.mean(halves, axis=1), axis=0, weights=np.linalg.norm(vectors, axis=1))


@pytest.mark.parametrize("dim", [2, 3])
def test_flux_equals_a_loop_over_control_volume_faces(dim):
    mesh = distorted(dim)
    V, tags = space(mesh), tagged(mesh, lambda x: 1 + (x[0] > 0.5))
    x = V.tabulate_dof_coordinates()[:, :dim]
    expected = np.zeros((len(x), len(x)))
    for nodes in V.dofmap.list[tags.values == 2]:
        corners = x[nodes]
        gradients = np.linalg.inv(np.column_stack([np.ones(dim + 1), corners]))[1:]
        for a, b in itertools.combinations(range(dim + 1), 2):
            polygon = [corners[[a, b]].mean(axis=0), corners.mean(axis=0)]
            if dim == 3:
                left, right = (corners[[a, b, c]].mean(axis=0) for c in set(range(4)) - {a, b})
                polygon = [polygon[0], left, polygon[1], right]
            area, centroid = patch(polygon)
            area *= np.sign(area @ (corners[b] - corners[a]))
            outflow = -area @ np.array(full_tensor(centroid, np.sin, dim)) @ gradients
            expected[nodes[a], nodes] += outflow
            expected[nodes[b], nodes] -= outflow
    D = ufl.as_matrix(full_tensor(ufl.SpatialCoordinate(mesh), ufl.sin, dim))
    form = fd.forms.flux(ufl.TrialFunction(V), ufl.TestFunction(V), D, ufl.dx(2, subdomain_data=tags))
    ours = dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_dense()
    assert np.abs(ours - expected).max() < 1e-13 * np.abs(expected).max()
    assert np.abs(ours - ours.T).max() > 1e-4


@pytest.mark.parametrize("dim", [2, 3])
def test_boundary_flux_equals_a_loop_over_facet_shares(dim):
    mesh = distorted(dim)
    V = space(mesh)
    x = V.tabulate_dof_coordinates()[:, :dim]
    facets = [
        (frozenset(f), x[nodes].mean(axis=0)) for nodes in V.dofmap.list for f in itertools.combinations(nodes, dim)
    ]
    names, expected = [facet for facet, _ in facets], np.zeros(len(x))
    for facet, inside in (item for item in facets if names.count(item[0]) == 1):
        for a in facet:
            middles = [(x[a] + x[b]) / 2 for b in facet - {a}]
            area, centroid = patch([x[a], middles[0], *([x[list(facet)].mean(axis=0), middles[1]] if dim == 3 else [])])
            expected[a] += np.sign(area @ (centroid - inside)) * area @ full_tensor(centroid, np.sin, dim)[0]
    psi = ufl.as_vector(full_tensor(ufl.SpatialCoordinate(mesh), ufl.sin, dim)[0])
    ours = dolfinx.fem.assemble_vector(dolfinx.fem.form(fd.forms.boundary_flux(psi, ufl.TestFunction(V))))
    assert np.abs(ours.array - expected).max() < 1e-13


@pytest.mark.parametrize("dim", [2, 3])
def test_mass_is_the_diagonal_of_control_volumes(dim):
    V = space(distorted(dim))
    corners = V.tabulate_dof_coordinates()[V.dofmap.list, :dim]
    shares = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (6 if dim == 2 else 24)
    form = fd.forms.lumped_mass(ufl.TrialFunction(V), ufl.TestFunction(V), 2.0)
    ours = dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_dense()
    assert np.allclose(
        ours, 2 * np.diag(np.bincount(V.dofmap.list.ravel(), np.repeat(shares, dim + 1))), rtol=0, atol=1e-15
    )


def test_higher_degree_is_refused():
    V = dolfinx.fem.functionspace(distorted(2), ("Lagrange", 2))
    with pytest.raises(fd.InputError, match="Lagrange"):
        fd.forms.flux(ufl.TrialFunction(V), ufl.TestFunction(V), 1.0)


@pytest.mark.parametrize("path", sorted((ROOT / "forms").glob("*.py")), ids=lambda path: path.name)
@pytest.mark.slow
def test_form_files_compile(path, tmp_path):
    code, _, err = finish(launch(sys.executable, "-m", "ffcx", path, cwd=tmp_path))
    assert code == 0, err
    assert f"form_{path.stem}_flux" in (tmp_path / f"{path.stem}.h").read_text()
