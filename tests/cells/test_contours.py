import numpy as np
import pytest
import scipy.sparse
from helpers import error
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

import fracdolfinx as fd
from fracdolfinx import _compat

WOOD = {0: fd.Phase(1.8e-3), 1: fd.Phase(1.0), 255: fd.Phase(1.0)}


def pieces(cell, tag):
    """How many separate regions of the mesh have the tag."""
    triangles, size = _compat.geometry_nodes(cell.mesh)[cell.cell_tags.values == tag], len(cell.mesh.geometry.x)
    links = scipy.sparse.coo_array(
        (np.ones(triangles.size), (triangles.ravel(), np.roll(triangles, 1, 1).ravel())), (size, size)
    )
    return len(np.unique(connected_components(links)[1][triangles]))


@pytest.mark.parametrize("blur", [0, 0.7, 1.5, 4])
@pytest.mark.parametrize("seed", range(5))
def test_random_pictures_keep_their_topology_and_their_area(seed, blur):
    random = np.random.default_rng(seed)
    noise = ndimage.gaussian_filter(random.normal(size=random.integers(20, 70, 2)), blur)
    mask = noise > np.quantile(noise, random.uniform(0.2, 0.8))
    cell = fd.cells.from_labels(mask, meshing="contours")
    assert (pieces(cell, 1), pieces(cell, 0)) == (ndimage.label(mask)[1], ndimage.label(~mask, np.ones((3, 3)))[1])
    assert fd.homogenise(cell, WOOD).fractions[1] == pytest.approx(mask.mean(), abs=0.005 if blur > 1 else 0.07)


def test_islands_within_lumens_within_islands():
    radius = np.hypot(*np.indices((120, 120)) - 59.5)
    cell = fd.cells.from_labels(radius // 11 % 2, meshing="contours", pixel_size=(1, 2))
    assert (pieces(cell, 0), pieces(cell, 1)) == (
        ndimage.label(radius // 11 % 2 == 0)[1],
        ndimage.label(radius // 11 % 2)[1],
    )


def test_hundreds_of_lumens_behind_walls_of_one_pixel():
    mask = (np.indices((160, 160)) % 8 != 3).all(axis=0)
    by_contours, by_pixels = (
        fd.homogenise(fd.cells.from_labels(mask, meshing=m, edges="wrap"), WOOD) for m in ("contours", "pixels")
    )
    assert error(by_contours.classical, by_pixels.classical) < 0.05


@pytest.mark.filterwarnings("ignore:Opposite edges")
def test_wrapped_edges_have_matching_nodes():
    x = fd.cells.from_labels(
        fd.wood.synthetic_picture("hardwood")[:150, :90], meshing="contours", edges="wrap"
    ).mesh.geometry.x
    for axis, length in enumerate((90, 150)):
        assert np.allclose(*(np.sort(x[x[:, axis] == at, 1 - axis]) for at in (0, length)), rtol=0, atol=1e-9)


@pytest.mark.parametrize("labels", [np.arange(27).reshape(3, 3, 3) % 2, np.arange(9).reshape(3, 3)])
def test_what_contours_cannot_do_is_offered_to_pixels(labels):
    with pytest.raises(fd.InputError, match="meshing='pixels'"):
        fd.cells.from_labels(labels, meshing="contours")


@pytest.mark.parametrize(
    ("name", "crop", "wall", "bounds"),
    [
        (
            "spruce_picea_mariana_mask.png",
            ((200, 456), (200, 456)),
            0.33884,
            [(0.01078, 0.01092), (0.008474, 0.008568)],
        ),
        ("conifer_mask.png", ((100, 327), (0, 227)), 0.18347, [(0.01627, 0.01640), (0.02526, 0.02543)]),
        ("conifer_mask.png", ((445, 672), (0, 227)), 0.56516, [(0.006156, 0.006198), (0.004091, 0.004110)]),
    ],
)
def test_real_crops_lie_near_their_bounds(data, name, crop, wall, bounds):
    result = fd.homogenise(fd.read_cell(data / name, crop=crop, meshing="contours"), WOOD)
    assert np.abs(np.diag(result.classical)[:, None] / bounds - 1).max() < 0.03
    assert result.fractions[0] == pytest.approx(wall, abs=0.005)
    assert result.unknowns < np.prod(np.diff(crop)) / 3


@pytest.mark.filterwarnings("ignore:The picture's fabric is oblique", "ignore:The picture seems to be a sheet")
@pytest.mark.slow
@pytest.mark.large
def test_fifty_random_crops_of_the_real_masks(data):
    random, differences = np.random.default_rng(0), []
    for name, shape in [("spruce_picea_mariana_mask.png", (3000, 3000)), ("conifer_mask.png", (2500, 500))] * 25:
        width = int(min(np.exp(random.uniform(np.log(64), np.log(600))), shape[1]))
        crop = [(start, start + width) for start in random.integers(0, np.subtract(shape, width - 1))]
        ours, pixels = (
            fd.homogenise(fd.read_cell(data / name, crop=crop, meshing=m), WOOD) for m in ("contours", "pixels")
        )
        values = np.diag(ours.classical)
        assert np.all((values >= ours.harmonic[0, 0] * (1 - 1e-9)) & (values <= ours.arithmetic[0, 0] * (1 + 1e-9)))
        differences.append((np.abs(values / np.diag(pixels.classical) - 1).max(), name, crop))
    assert sorted(differences)[25][0] < 0.03, sorted(differences)
