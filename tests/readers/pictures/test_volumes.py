"""Volumes whose files state their axes and sizes, tables of phases, and the study of a picture's size."""

import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

import fracdolfinx as fd

VOLUME = np.random.default_rng(0).integers(0, 2, (5, 6, 7), dtype=np.uint8)
PHASES = {0: fd.Phase(0.1), 1: fd.Phase(1.0)}
META = "NDims = 3\nDimSize = 7 6 5\nElementSpacing = 1 2 3\nElementType = MET_UCHAR\nCompressedData = True\n"
VTK = "# vtk DataFile Version 3.0\nv\nBINARY\nDATASET STRUCTURED_POINTS\nSPACING 1 2 3\nDIMENSIONS {}\n"
VTK += "{}_DATA 210\nSCALARS a unsigned_char\nLOOKUP_TABLE default\n"
NRRD = "NRRD0004\ntype: uint8\ndimension: 3\nsizes: 5 6 7\nencoding: raw\nspace directions: (0,0,3) (0,2,0) (1,0,0)\n"
FILES = {
    "v.mha": f"{META}ElementDataFile = LOCAL\n".encode() + zlib.compress(VOLUME.tobytes()),
    "cells.vtk": VTK.format("8 7 6", "CELL").encode() + VOLUME.tobytes(),
    "points.vtk": VTK.format("7 6 5", "POINT").encode() + VOLUME.tobytes() + b"\n",
    "v.nrrd": f'{NRRD}space units: "µm" "µm" "µm"\n\n'.encode() + VOLUME.T.tobytes(),
}


def regions(path, **options):
    return fd.read_cell(path, **options).mesh_source.labels.regions


@pytest.mark.parametrize("name", FILES)
def test_voxels_with_their_spacing(tmp_path, name):
    (path := tmp_path / name).write_bytes(FILES[name])
    # These files have y rising with the rows, and labels have their top row first.
    assert np.array_equal(regions(path), VOLUME[:, ::-1])
    assert fd.read_cell(path).size == pytest.approx([7, 12, 15])
    if name == "v.nrrd":
        assert fd.read_cell(path, pixel_size="file").size[0] == pytest.approx(7e-6)
    path.write_bytes(FILES[name][:-9])
    with pytest.raises(fd.InputError):
        fd.read_cell(path)


@pytest.mark.filterwarnings("ignore:The bounds along")
@pytest.mark.usefixtures("unrendered")
def test_our_own_grid_of_fields_reads_back(tmp_path):
    fd.save_result(fd.homogenise(fd.cells.from_labels(VOLUME, pixel_size=[1, 2, 3]), PHASES), tmp_path, fields="grid")
    assert np.array_equal(regions(tmp_path / "fields.vti"), VOLUME)


def test_what_a_file_says_of_its_axes_and_its_values(tmp_path):
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file.create_dataset("v", data=VOLUME.T).attrs["axis_order"] = "x, y, z"
    scipy.io.savemat(tmp_path / "v.mat", {"scan": {"size": 2.0, "data": {"labels": VOLUME}}})
    assert all(np.array_equal(regions(tmp_path / name), VOLUME) for name in ("v.h5", "v.mat"))
    Image.fromarray(VOLUME[0]).save(tmp_path / "p.bmp", dpi=(600, 300))
    assert fd.read_cell(tmp_path / "p.bmp").size == pytest.approx([7, 12], rel=1e-3)
    backwards = np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 257, (3, 1))
    tifffile.imwrite(tmp_path / "p.tif", 200 * VOLUME[0], colormap=backwards)
    assert np.array_equal(regions(tmp_path / "p.tif", threshold=100), VOLUME[0])
    tifffile.imwrite(tmp_path / "sem.tif", VOLUME[0], extratags=[(34682, "s", 0, "[Image]\r\nResolutionY=4\r\n", True)])
    assert np.array_equal(regions(tmp_path / "sem.tif"), VOLUME[0, :4])


def test_a_table_gives_each_of_many_grains_a_phase(tmp_path, command, refused):
    np.save(tmp_path / "g.npy", np.tile(np.arange(1, 101), (6, 1)))
    (tmp_path / "p.csv").write_text("Tag;Dxx;Dyy\n" + "".join(f"{k};{k},5;2\n" for k in range(1, 101)))
    found = command("homogenise", tmp_path / "g.npy", "--phases", tmp_path / "p.csv")["classical"]
    assert np.diag(found) == pytest.approx([1 / np.mean(1 / (np.arange(1, 101) + 0.5)), 2])
    assert "--threshold" in refused("homogenise", tmp_path / "g.npy", "--phase", "1:D=1")


def test_mirroring_what_is_oblique_warns():
    stripes = np.indices((40, 40)).sum(axis=0) // 5 % 2
    for labels, phases in ((stripes, PHASES), (0 * stripes, {0: fd.Phase([[5.5, 4.5], [4.5, 5.5]])})):
        with pytest.warns(fd.AccuracyWarning, match="`edges='wrap'`"):
            fd.homogenise(fd.cells.from_labels(labels), phases)


def blobs(seed, side=96, slope=0.0):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 1.5, mode="wrap")
    return fd.cells.from_labels(field > slope * np.linspace(-1, 1, side))


@pytest.mark.slow
def test_the_standard_error_is_the_scatter_between_pictures():
    scatter = np.std([fd.homogenise(blobs(seed), PHASES).estimate.diagonal() for seed in range(60)], axis=0)
    stated = [
        fd.homogenise(blobs(seed), PHASES, representative=True).representative.standard_error for seed in range(7)
    ]
    assert 1 / 1.3 < np.median(stated) / scatter.mean() < 1.3


def test_a_graded_or_small_picture_says_so_and_is_stored(tmp_path):
    with pytest.warns(fd.AccuracyWarning, match="graded along x"):
        found = fd.homogenise(blobs(0, slope=0.3), PHASES, representative=True)
    fd.save_result(found, tmp_path, fields="none", kernel=False)
    assert np.array_equal(fd.load_result(tmp_path).representative.values[1], found.representative.values[1])
    assert (tmp_path / "representative.png").is_file()
    with pytest.warns(fd.AccuracyWarning, match="too small"):
        fd.homogenise(blobs(1, side=12), PHASES, representative=True)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("tag,name,D,remarks\n0,pore,2.0,\n1,7,0.5,dry: 20 C", 1.25),
        ("tag;D;origin\n0;0,5;mine\n1;1,250;theirs", 0.875),
        ('tag,D\n0,0.5\n1,"1,250"', "ambiguous"),
        ('tag,D\n0,2\n1,"1,250"', "ambiguous"),
        ("tag;D\n0;0,5\n1;1.250", "ambiguous"),
        ("tag,D,ordr\n0,1,0.5\n1,2,1", "ordr"),
    ],
)
def test_remarks_and_thousands_in_a_table_of_phases(table, expected, tmp_path, command, refused):
    np.save(tmp_path / "a.npy", np.tile([0, 0, 1, 1], (4, 1)))
    (tmp_path / "p.csv").write_text(table)
    words = "homogenise", tmp_path / "a.npy", "--phases", tmp_path / "p.csv", "--no-bounds"
    if isinstance(expected, str):
        assert expected in refused(*words)
    else:
        assert command(*words)["classical"][1][1] == pytest.approx(expected)


def test_a_volume_beyond_the_limit_is_refused_unread(monkeypatch):
    monkeypatch.delattr("fracdolfinx.pictures.labels.Labels.of")
    with pytest.raises(fd.InputError, match="more than the limit"):
        fd.cells.from_labels(np.broadcast_to(np.uint8(1), (1200,) * 3))


def test_the_contrast_within_a_map_is_warned_of():
    D = np.tile([1, 1e-14, 1, 1], (4, 1))
    with pytest.warns(fd.AccuracyWarning, match="reaches 1e.14"):
        fd.homogenise(fd.cells.from_labels(np.ones(D.shape, int)), {1: fd.Phase(fd.cells.on_pixels(D))})


def test_open_edges_on_a_few_features_warn():
    middle = np.tile([0] * 10 + [1] * 20 + [0] * 10, (40, 1))
    mapped = {0: fd.Phase(fd.cells.on_pixels(0.01 + middle))}
    for labels, phases in ((np.roll(middle, 10) * middle.T, PHASES), (0 * middle, mapped)):
        with pytest.warns(fd.AccuracyWarning, match="many features"):
            fd.homogenise(fd.cells.from_labels(labels, edges="open"), phases)
