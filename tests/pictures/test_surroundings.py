"""Pictures that show more than the material, or show it in another way than it is taken."""

import re

import numpy as np
import pytest
from random_media import smooth_medium
from scipy import ndimage

import fracdolfinx as fd
from fracdolfinx.cli.main import main
from fracdolfinx.pictures.fabric import angle_of_rows


def offered_crop(tmp_path, solid, pattern, bar=None):
    """The crop that the warning gives for a noisy scan. With it, there is no warning."""
    scan = (60 + 120 * solid + np.random.default_rng(1).normal(0, 22, solid.shape)).clip(1, 255).astype(np.uint8)
    np.save(tmp_path / "scan.npy", scan if bar is None else np.vstack([scan, bar]))
    with pytest.warns(fd.AccuracyWarning, match=pattern) as heard:
        fd.read_cell(tmp_path / "scan.npy", threshold="otsu")
    crop = np.array(re.findall(r"\d+", str(heard[-1].message).partition("crop=")[2]), int).reshape(-1, 2)
    fd.read_cell(tmp_path / "scan.npy", threshold="otsu", crop=crop.tolist())
    return tuple(slice(*ends) for ends in crop)


@pytest.mark.parametrize(("shape", "plane"), [((140, 150), (0, 1)), ((24, 64, 64), (1, 2)), ((64, 20, 64), (0, 2))])
def test_a_core_in_noisy_air(shape, plane, tmp_path):
    at = np.indices(shape)
    core = sum((at[k] - shape[k] / 2) ** 2 for k in plane) < (0.44 * shape[plane[0]]) ** 2
    box = offered_crop(tmp_path, smooth_medium(1, shape, 0.65) * core, "round core")
    assert core[box].mean() > 0.995
    assert core[box].sum() > 0.5 * core.sum()


@pytest.mark.parametrize("within", [np.s_[8:34], np.s_[:, :, :30], np.s_[6:-6, 5:-5, 7:-7]])
def test_a_sheet_or_a_block_in_noisy_air(within, tmp_path):
    sheet = np.zeros((44, 48, 46), bool)
    sheet[within] = True
    box = offered_crop(tmp_path, smooth_medium(2, sheet.shape, 0.6) * sheet, "air beside")
    assert sheet[box].all()
    assert sheet[box].sum() > 0.85 * sheet.sum()


@pytest.mark.parametrize("shade", [0, 255])
def test_a_data_bar(shade, tmp_path):
    bar = np.full((16, 144), shade, np.uint8)
    bar[4:12, 10:50:3] = bar[7:9, 100:130] = 255 - shade
    assert offered_crop(tmp_path, smooth_medium(0), "data bar", bar) == np.s_[0:128, 0:144]


def test_lattices_of_particles_are_no_specimens(tmp_path):
    disc = np.hypot(*(np.indices((40, 40)) - 19.5)) < 12
    for picture in (disc, np.tile(disc, (4, 4)), np.tile(disc, (1, 5)), np.repeat(disc[None], 20, 0)):
        np.save(tmp_path / "cell.npy", picture)
        assert not fd.read_cell(tmp_path / "cell.npy").notes


@pytest.mark.parametrize("typed", [(40, 36, 32), (36, 32, 40), (32, 40, 36)])
def test_a_raw_shape_in_the_wrong_order(typed, tmp_path):
    smooth_medium(1).tofile(tmp_path / "a.raw")
    with pytest.warns(fd.AccuracyWarning, match=re.escape("`shape=(32, 36, 40)`")):
        fd.read_cell(tmp_path / "a.raw", shape=typed)


@pytest.mark.parametrize("axis", range(3))
def test_raw_layers_in_the_right_order_get_no_warning(axis, tmp_path):
    (np.indices((10, 20, 30))[axis] // 2 % 2).astype(np.uint8).tofile(tmp_path / "a.raw")
    assert not fd.read_cell(tmp_path / "a.raw", shape=(10, 20, 30)).notes


@pytest.mark.parametrize("degrees", [0, 25, 45])
def test_oblique_rows_of_cells(degrees, tmp_path, capsys):
    lumens = np.all(np.indices((200, 200)) % 12 > 3, axis=0)
    np.save(tmp_path / "a.npy", ndimage.rotate(1.0 * lumens, degrees, reshape=False)[40:160, 40:160] > 0.5)
    for words in (
        ["homogenise", "--phase", "0:D=0.1", "--phase", "1:D=1"],
        ["wood", "--pixel-size", "1um", "--meshing", "pixels", "--wall-order", "1"],
    ):
        assert main([*words, str(tmp_path / "a.npy"), "--no-bounds"]) == 0
        assert ("oblique" in capsys.readouterr().err) == (degrees > 0)


@pytest.mark.parametrize("degrees", [0, 8, 25, 38, 45, 70, 90])
def test_round_lumens_in_rows(degrees):
    turned = (np.arange(200) + 1j * np.arange(200)[:, None]) * np.exp(-1j * np.radians(degrees))
    offsets = np.random.default_rng(0).uniform(0, 13, 60)[(turned.imag // 17).astype(int)]
    angle = angle_of_rows(np.hypot((turned.real + offsets) % 13 - 6.5, turned.imag % 17 - 8.5) < 5, np.ones(2))
    assert angle == (None if degrees in (0, 8, 90) else pytest.approx(min(degrees, 90 - degrees), abs=3))


@pytest.mark.parametrize("pitch", [8, 11, 20])
@pytest.mark.parametrize("radius", [0.2, 0.35, 0.47])
def test_a_square_array_of_fibres_along_the_axes_is_not_oblique(pitch, radius):
    fibres = np.hypot(*((np.indices((160, 160)) + 0.5) % pitch - pitch / 2)) < radius * pitch
    assert angle_of_rows(fibres, np.ones(2)) is None
