"""A result is plain data, from which its fields and its kernel can still be had."""

import copy
import gc
import pickle
import weakref

import dolfinx
import numpy as np
import pytest
from helpers import MEMORY, SUPPORT, THIN_LAYERS, error, large, layer_tags, python, square

import fracdolfinx as fd

THREE = MEMORY | {3: fd.Phase(0.2, 0.8)}
CELLS = {
    "shape": lambda: fd.cells.laminate(mesh_size=0.2),
    "pixels": lambda: fd.cells.from_labels([[2, 2, 2, 1, 1, 2, 2, 2]] * 8, pixel_size=1 / 8, edges="wrap"),
    "contours": lambda: fd.cells.from_labels([[2] * 6 + [1] * 4 + [2] * 6] * 16, pixel_size=1 / 16, meshing="contours"),
}


def coordinate(field):
    return field.function_space.tabulate_dof_coordinates()[:, 0]


@pytest.mark.parametrize("kind", CELLS)
def test_fields_outlive_the_cell_and_share_one_space(kind):
    cell = CELLS[kind]()
    result, mesh = fd.homogenise(cell, MEMORY), weakref.ref(cell.mesh)
    assert result.field().function_space.mesh is cell.mesh
    del cell
    gc.collect()
    assert mesh() is None
    fields = [result.field(np.inf), result.field(1.0, 1), copy.deepcopy(result).field()]
    assert all(field.function_space is fields[0].function_space for field in fields)
    assert np.allclose(fields[0].x.array, np.clip(4 * coordinate(fields[0]) - 1.5, 0, 1))
    assert result.kernel(4.0)[0, 0] == pytest.approx(1 / (0.25 / 20 + 0.75))


def test_a_mesh_that_the_caller_has_scaled_is_not_rebuilt_as_it_was():
    cell = CELLS["pixels"]()
    before = fd.homogenise(cell, MEMORY)
    cell.mesh.geometry.x[:] *= 1e-3
    after = fd.homogenise(cell, MEMORY)
    assert coordinate(before.field()).max() == pytest.approx(1)
    del cell
    assert after.size == pytest.approx([1e-3] * 2)
    assert coordinate(after.field()).max() == pytest.approx(1e-3)


def test_a_steady_field_is_that_of_the_coefficient_at_the_time():
    cell = fd.Cell(*square(8, layer_tags))
    D = dolfinx.fem.Constant(cell.mesh, 1.0)
    result = fd.homogenise(cell, {1: fd.Phase(D), 2: fd.Phase(1.0)})
    D.value = 100.0
    assert np.allclose(result.field().x.array, coordinate(result.field()))


@pytest.mark.filterwarnings(THIN_LAYERS, "ignore:The bounds along")
@pytest.mark.slow
def test_a_pickle_has_the_numbers_and_the_kernel_so_far(tmp_path):
    cell = fd.cells.from_labels(np.random.default_rng(0).integers(1, 4, (6, 6)))
    result = fd.homogenise(cell, THREE, [1.0])
    copied = pickle.loads(pickle.dumps(result))
    assert fd.format_result(copied) == fd.format_result(copy.deepcopy(result)) == fd.format_result(result)
    with pytest.raises(fd.InputError, match="without its kernel"):
        copied.kernel(2.0)
    with pytest.raises(fd.InputError, match="no mesh"):
        copied.field()
    expected = result.kernel(2.0)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).kernel(2.0), expected)
    fd.save_result(result, tmp_path)
    assert error(pickle.loads(pickle.dumps(result)).kernel(0.3), result.kernel(0.3)) < 1e-5


@pytest.mark.parametrize(("count", "ranks"), [large(1000, 1), pytest.param(300, 2, marks=pytest.mark.ranks)])
@pytest.mark.slow
def test_many_results_take_kilobytes_each_and_no_communicator(count, ranks):
    assert float(python(SUPPORT / "many_results.py", count, ranks=ranks)) < 30
