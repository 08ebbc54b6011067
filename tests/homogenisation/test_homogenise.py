from mpi4py import MPI

import direct
import dolfinx
import numpy as np
import pytest
import ufl
from helpers import MEMORY, THIN_LAYERS, block_tags, error, layer_tags, slope, slow, square, tagged, tensor

import fracdolfinx as fd

TIMES = np.logspace(-3, 7, 11)
LAYERS = {"interfaces": [0, 0.375, 0.625, 1], "initial": lambda x: x, "jump": 1}
THREE = {1: fd.Phase([[10, 2], [2, 5]], 0.3, 2.0), 2: fd.Phase(1, 0.9), 3: fd.Phase(0.2, 0.6, 0.1)}


def three_phases():
    return fd.Cell(*square(24, lambda x: np.where(np.hypot(x[0] - 0.1, x[1] - 0.8) < 0.25, 3, block_tags(x))))


@pytest.mark.parametrize("model", ["riemann-liouville", "caputo"])
@pytest.mark.parametrize("initial", ["linear", "uniform"])
@pytest.mark.parametrize("case", ["l", "three"])
@pytest.mark.slow
def test_curves_equal_a_direct_inversion(case, initial, model):
    cell, phases = (fd.cells.l_shape(0.06), MEMORY) if case == "l" else (three_phases(), THREE)
    result = fd.homogenise(cell, phases, TIMES, initial=initial, model=model)
    assert error([result.equivalent, result.apparent], direct.curves(cell, phases, TIMES, initial, model)) < 1e-6


@pytest.mark.parametrize("edges", ["mirror", "wrap"])
@pytest.mark.filterwarnings(THIN_LAYERS)
@pytest.mark.slow
def test_curves_equal_a_direct_inversion_at_the_wood_contrast(edges):
    cell = fd.cells.from_labels(fd.wood.synthetic_picture("earlywood", pixels=56), pixel_size=1 / 56, edges=edges)
    phases = {0: fd.Phase(1.8e-3, 0.5), 1: fd.Phase(1.0)}
    result = fd.homogenise(cell, phases, TIMES)
    assert error([result.equivalent, result.apparent], direct.curves(cell, phases, TIMES)) < 1e-5
    assert error(result.limit, tensor(1.8e-3)) < 1e-10


@pytest.mark.parametrize("order", [0.01, 0.1, 0.999, 1])
@pytest.mark.parametrize("D", [1e-9, 10, 1e9])
@pytest.mark.filterwarnings("ignore:The contrast")
@pytest.mark.filterwarnings(THIN_LAYERS)
def test_extreme_laminates_meet_their_closed_forms(order, D):
    result = fd.homogenise(fd.Cell(*square(16, layer_tags)), {1: fd.Phase(D, order), 2: fd.Phase(1)}, [1e-3, 1, 1e7])
    assert np.diag(result.classical) == pytest.approx([1 / (0.25 / D + 0.75), 0.75 + D / 4], rel=1e-9, abs=0)
    assert order == 1 or result.limit[0, 0] == pytest.approx(D, rel=1e-6, abs=0)
    s = np.array([1e-3, 2 + 3j, -50 + 40j])
    assert result.kernel(s)[:, 0, 0] == pytest.approx(1 / (0.25 / D / s ** (1 - order) + 0.75), rel=1e-6, abs=0)
    assert result.equivalent[:, 1, 1] == pytest.approx(0.75 + D / 4, rel=1e-6)


@pytest.mark.filterwarnings(THIN_LAYERS)
def test_a_contrast_beyond_double_precision_warns():
    with pytest.warns(fd.AccuracyWarning, match="contrast"):
        fd.homogenise(fd.Cell(*square(8)), {1: fd.Phase(1e-9, 0.01), 2: fd.Phase(1)}, [1e7])


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_a_laminate_meets_its_exact_curves(dim):
    times = [1e-2, 1, 1e3]
    result = fd.homogenise(fd.cells.laminate(mesh_size=(0.02, 0.05)[dim - 2], dim=dim), MEMORY, times)
    assert error([result.classical, result.limit], [np.diag([xx, 3.25, 3.25][:dim]) for xx in (40 / 31, 10)]) < 1e-8
    for t, ours in zip(times, result.equivalent):
        rise = np.diff(fd.exact.layered([0.375, 0.625], t, diffusivities=[1, 10, 1], orders=[1, 0.5, 1], **LAYERS))[0]
        assert error(ours, np.diag([1 + 9 * rise, 3.25, 3.25][:dim])) < 5e-4


def test_fields_meet_the_layered_solution():
    result = fd.homogenise(fd.Cell(*square(64, layer_tags)), MEMORY)
    for t in (0.02, 3.0):
        field = result.field(t, direction=0)
        x = field.function_space.tabulate_dof_coordinates()[:, 0]
        assert (
            np.abs(field.x.array - fd.exact.layered(x, t, diffusivities=[1, 10, 1], orders=[1, 0.5, 1], **LAYERS)).max()
            < 5e-5
        )
    assert np.allclose(result.field(np.inf).x.array, np.clip(4 * x - 1.5, 0, 1))
    assert np.allclose(result.field(0).x.array, x)


def test_the_limit_of_three_orders_is_where_the_curve_goes():
    phases = {1: fd.Phase([[10, 2], [2, 5]], 0.2), 2: fd.Phase(1, 0.6), 3: fd.Phase(0.2, 1.0)}
    result = fd.homogenise(three_phases(), phases, [1e14])
    assert error(result.equivalent[0], result.limit) < 1e-4


def test_the_kernel_is_the_steady_tensor_of_scaled_coefficients():
    cell, s = three_phases(), 0.03
    scaled = {tag: fd.Phase(np.multiply(p.diffusivity, s ** (1 - p.order))) for tag, p in THREE.items()}
    kernel = fd.homogenise(cell, THREE).kernel(s)
    assert kernel.dtype == float
    assert error(kernel, fd.homogenise(cell, scaled).classical) < 1e-8


@pytest.mark.parametrize(
    ("scale", "shift", "factor"), [(1e-9, 0, 1), (2e-5, 1e-3, 1e-14), (1e3, -7e4, 1), (1, 5, 1e-14)]
)
def test_units_and_origin_do_not_matter(scale, shift, factor):
    expected = fd.homogenise(fd.Cell(*square()), MEMORY, [1e-2, 1e3])
    mesh, tags = square()
    mesh.geometry.x[:, :2] = scale * mesh.geometry.x[:, :2] + shift
    phases = {tag: fd.Phase(p.diffusivity * factor, p.order, factor / scale**2) for tag, p in MEMORY.items()}
    result = fd.homogenise(fd.Cell(mesh, tags), phases, [1e-2, 1e3])
    for name in ("classical", "limit", "equivalent", "apparent"):
        assert error(getattr(result, name) / factor, getattr(expected, name)) < 1e-8


def test_a_varying_diffusivity_converges_to_its_harmonic_mean():
    phases, sizes, errors = ({1: fd.Phase(lambda x: 2 + ufl.sin(2 * np.pi * (x[0] + x[1])), 0.5)}, [8, 16, 32], [])
    for n in sizes:
        result = fd.homogenise(fd.Cell(square(n)[0]), phases, [1e6])
        errors.append(error([result.classical, result.equivalent[0]], [tensor(1 + 3**0.5 / 2, xy=3**0.5 / 2 - 1)] * 2))
    assert slope(sizes, errors) < -1.8
    assert error(result.harmonic, tensor(3**0.5)) < 1e-3


def test_quadrilaterals_and_ghosted_meshes_are_cells_too():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8, dolfinx.mesh.CellType.quadrilateral)
    result = fd.homogenize(
        fd.Cell(mesh, tagged(mesh, layer_tags), names={"layer": 1}), {"layer": MEMORY[1], 2: MEMORY[2]}
    )
    assert error(result.limit, tensor(10, 3.25)) < 1e-10


def test_multigrid_gives_the_same_curves():
    cell = fd.Cell(*square(32))
    first, second = (fd.homogenise(cell, MEMORY, [0.01, 1e5], petsc_options=o) for o in (None, {"pc_type": "gamg"}))
    assert error([second.limit, *second.equivalent], [first.limit, *first.equivalent]) < 1e-6


@pytest.mark.parametrize(
    "options", [{"pc_type": "none", "ksp_max_it": 2}, {"pc_type": "jacobi", "ksp_type": "preonly"}]
)
def test_a_solver_that_does_not_converge_gives_no_number(options):
    with pytest.raises(fd.ConvergenceError, match="did not converge"):
        fd.homogenise(fd.Cell(*square()), MEMORY, petsc_options=options)


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda cell: fd.Phase(1, order=0), "order"),
        (lambda cell: fd.Phase(1, order=1.2), "order"),
        (lambda cell: fd.Phase(-1), "diffusivity"),
        (lambda cell: fd.Phase(np.nan), "diffusivity"),
        (lambda cell: fd.Phase([[1, 2], [2, 1]]), "positive definite"),
        (lambda cell: fd.Phase(1, capacity=0), "capacity"),
        (lambda cell: fd.cells.circle(fraction=0.9), "fraction"),
        (lambda cell: fd.cells.sphere(mesh_size=1e-4), "mesh_size"),
        (lambda cell: fd.homogenise(cell, {1: fd.Phase(1)}), "no phase for 2"),
        (lambda cell: fd.homogenise(cell, MEMORY | {7: fd.Phase(1)}), "no tag 7"),
        (lambda cell: fd.homogenise(cell, {1: 10, 2: 1}), "Phase"),
        (lambda cell: fd.homogenise(cell, {1: fd.Phase(0), 2: fd.Phase(0)}), "conduct"),
        (lambda cell: fd.homogenise(cell, MEMORY | {1: fd.Phase(np.eye(3))}), "2D"),
        (lambda cell: fd.homogenise(cell, MEMORY | {1: fd.Phase(lambda x: x[0] - 0.5)}), "positive definite"),
        (lambda cell: fd.homogenise(cell, MEMORY, [0, 1]), "times"),
        (lambda cell: fd.homogenise(cell, MEMORY, model="fick"), "model"),
        (lambda cell: fd.homogenise(cell, MEMORY, petsc_options={"pc_type": "magic"}), "petsc_options"),
        (lambda cell: fd.homogenise(cell, MEMORY).kernel(-1.0), "negative real axis"),
        (lambda cell: fd.homogenise(cell, MEMORY).field(1.0, direction=2), "direction"),
        (lambda cell: fd.Cell(cell.mesh, square(8)[1]), "another mesh"),
    ],
)
def test_bad_arguments_are_refused_by_name(make, word):
    with pytest.raises(fd.InputError, match=word):
        make(fd.Cell(*square(8)))
