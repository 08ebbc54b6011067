"""One picture in many files gives the same labels, whole or cut; and what is ambiguous is refused."""

import functools
import os
import pickle
import sys

import h5py
import imagecodecs
import nrrd
import numpy as np
import pytest
import scipy.io
import tifffile
from helpers import finish, launch
from PIL import Image, ImageOps

import fracdolfinx as fd
from fracdolfinx.pictures.segmentation import segment
from fracdolfinx.pictures.source import Request
from fracdolfinx.readers.pictures import tiff
from fracdolfinx.readers.pictures.files import read_picture

CUTS = int(os.environ.get("FRACDOLFINX_CUTS", "50"))  # lengths at which each file is cut, beside its last bytes
RANDOM = np.random.default_rng(0)
FLAT, VOLUME = RANDOM.integers(0, 2, (21, 37), dtype=np.uint8), RANDOM.integers(0, 2, (5, 21, 18), dtype=np.uint8)


def labels(path, **request):
    return segment(read_picture(path, Request(**request)))


def random_tiff(seed):
    random = np.random.default_rng(seed)
    truth = VOLUME if seed % 2 else FLAT
    dtype = np.dtype(random.choice(["?", "u1", "i2", "u2", "u4", "f4", "f8"]))
    options = {
        "compression": random.choice([None, "lzw", "zlib", "packbits", "zstd", "lzma"]),
        "byteorder": random.choice(["<", ">"]),
        "bigtiff": random.random() < 0.2,
        "photometric": random.choice(["minisblack", "miniswhite"]),
        "metadata": {} if random.random() < 0.5 else None,
    }
    options |= [{}, {"tile": (16, 16)}, {"rowsperstrip": 4}][random.integers(3)]
    options["predictor"] = options["compression"] in ("lzw", "zlib") and dtype.kind != "b" and random.random() < 0.5
    return "p.tif", truth, lambda path: tifffile.imwrite(path, truth.astype(dtype), **options), {}


def with_h5py(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(f"scan/{name}", data=values, compression="gzip")


def frames(path, **options):
    first, *others = (Image.fromarray(255 * layer) for layer in VOLUME)
    first.save(path, save_all=True, append_images=others, **options)


def page_by_page(path):
    with tifffile.TiffWriter(path) as writer:
        for layer in VOLUME:
            writer.write(layer)


def plain_pgm(path):
    path.write_text("P2 37 21 300\n" + " ".join(map(str, np.where(FLAT, 255, 2).ravel())) + "\n")


FILES = [
    *map(random_tiff, range(40)),
    *[(f"p.{end}", FLAT, Image.fromarray(255 * FLAT).save, {}) for end in ("png", "bmp", "gif", "pgm")],
    ("p.pgm", FLAT, plain_pgm, {}),
    ("p.pbm", FLAT, Image.fromarray(FLAT > 0).save, {}),
    ("png.tif", FLAT, lambda path: Image.fromarray(FLAT).save(path, "PNG"), {}),
    ("tiff.jpg", FLAT, lambda path: tifffile.imwrite(path, FLAT), {}),
    ("fax.tif", FLAT, lambda path: Image.fromarray(FLAT > 0).save(path, compression="group4"), {}),
    ("deep.png", FLAT, lambda path: path.write_bytes(imagecodecs.png_encode(np.dstack([FLAT.astype("u2")] * 3))), {}),
    ("deep.ppm", FLAT, lambda path: path.write_bytes(b"P6 37 21 65535\n" + FLAT.repeat(3).astype(">u2").tobytes()), {}),
    ("v.gif", VOLUME, frames, {}),
    ("v.png", VOLUME, frames, {}),
    ("v.tif", VOLUME, lambda path: frames(path, compression="tiff_lzw"), {}),
    ("v.tif", VOLUME, page_by_page, {}),
    *[
        ("v.tif", VOLUME[:3], functools.partial(tifffile.imwrite, data=VOLUME[:3], **layout), {})
        for layout in ({"photometric": "minisblack"}, {"photometric": "rgb", "planarconfig": "separate"})
    ],
    ("v.tif", VOLUME, lambda path: tifffile.imwrite(path, VOLUME, volumetric=True, tile=(2, 16, 16)), {}),
    (
        "v.tif",
        VOLUME,
        lambda path: tifffile.imwrite(path, VOLUME, imagej=True, truncate=True, metadata={"axes": "ZYX"}),
        {},
    ),
    ("v.tif", VOLUME, lambda path: tifffile.imwrite(path, VOLUME, imagej=True, metadata={"axes": "ZYX"}), {}),
    ("v.ome.tif", VOLUME, lambda path: tifffile.imwrite(path, VOLUME, metadata={"axes": "ZYX"}), {}),
    ("v.npy", VOLUME, lambda path: np.save(path, np.asfortranarray(VOLUME[None, ..., None].astype(">f4"))), {}),
    ("v.npz", VOLUME, lambda path: np.savez_compressed(path, size=[1, 2], scan=VOLUME), {}),
    ("v.h5", VOLUME, lambda path: with_h5py(path, a=1 - VOLUME, b=VOLUME), {"dataset": "b"}),
    ("v.mat", VOLUME, lambda path: scipy.io.savemat(path, {"scan": VOLUME > 0, "n": 3}, do_compression=True), {}),
    ("v.nrrd", VOLUME, lambda path: nrrd.write(str(path), VOLUME, index_order="C"), {}),
    (
        "v.nrrd",
        VOLUME,
        lambda path: nrrd.write(str(path), VOLUME.astype(">i2"), {"encoding": "raw"}, index_order="C"),
        {},
    ),
    ("v.raw", VOLUME, (VOLUME - 0.5).astype(">f4").tofile, {"shape": VOLUME.shape, "dtype": ">f4"}),
]


@pytest.mark.parametrize(("name", "truth", "save", "options"), FILES)
def test_whole_cropped_and_cut(tmp_path, monkeypatch, name, truth, save, options):
    save(path := tmp_path / name)
    assert np.array_equal(labels(path, **options).regions, truth)
    monkeypatch.setattr(tiff, "_LARGE_PAGE", 100)
    crop = [(1, 3), (3, 19), (5, 17)][-truth.ndim :]
    assert np.array_equal(labels(path, crop=crop, **options).regions, truth[tuple(slice(*ends) for ends in crop)])
    size = path.stat().st_size
    for length in sorted({*range(max(0, size - 24), size), *RANDOM.integers(0, size, CUTS)}, reverse=True):
        os.truncate(path, length)
        try:
            found = labels(path, **options)
        except fd.InputError as error:
            assert name in str(error)
        else:
            assert np.array_equal(found.regions, truth), length


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_that_of_a_viewer(tmp_path, orientation):
    image, exif = Image.fromarray(255 * FLAT.repeat(8, 0).repeat(8, 1)), Image.Exif()
    exif[274] = orientation
    image.save(tmp_path / "p.jpg", exif=exif, quality=100)
    shown = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "p.jpg")))
    tifffile.imwrite(tmp_path / "p.tif", np.asarray(image), extratags=[(274, "H", 1, orientation)])
    for name in ("p.jpg", "p.tif"):
        assert np.array_equal(labels(tmp_path / name, crop=[(3, 99), (20, 150)]).regions, shown[3:99, 20:150] > 127)


def test_voxel_sizes(tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", VOLUME, imagej=True, resolution=(2, 1), metadata={"axes": "ZYX", "spacing": 3, "unit": "um"}
    )
    sizes = {"PhysicalSizeX": 500, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 1, "PhysicalSizeZ": 3}
    tifffile.imwrite(tmp_path / "b.ome.tif", VOLUME, metadata={"axes": "ZYX"} | sizes)
    nrrd.write(str(tmp_path / "c.nrrd"), VOLUME, {"spacings": [0.5, 1, 3], "units": ["um"] * 3}, index_order="C")
    for path in tmp_path.iterdir():
        assert fd.read_cell(path).size == pytest.approx([18, 42, 30])
        assert "1 x 2 x 6" in fd.read_cell(path).notes[0]
        assert fd.read_cell(path, pixel_size="file").size == pytest.approx([9e-6, 21e-6, 15e-6], rel=1e-9)
        assert fd.read_cell(path, pixel_size=2).size == pytest.approx([36, 42, 10])
    np.save(tmp_path / "d.npy", VOLUME)
    with pytest.raises(fd.InputError, match="does not state"):
        fd.read_cell(tmp_path / "d.npy", pixel_size="file")


@pytest.mark.parametrize(("axes", "channel"), [("CYX", 1), ("TYX", 1), ("ZCYX", 1), ("TZCYX", [0, 1])])
@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_channels_and_frames_are_no_depth(tmp_path, kind, axes, channel):
    truth = VOLUME if "Z" in axes else FLAT
    values = np.stack([1 - truth, truth], axis=-3)
    tifffile.imwrite(
        tmp_path / "c.tif",
        np.array([values, 0 * values]) if len(axes) == 5 else values,
        metadata={"axes": axes},
        **{kind: True},
    )
    with pytest.raises(fd.InputError, match=r"`channel=\(?N"):
        labels(tmp_path / "c.tif")
    assert np.array_equal(labels(tmp_path / "c.tif", channel=channel).regions, truth)
    assert len(axes) > 3 or np.array_equal(labels(tmp_path / "c.tif", shape=values.shape).regions, values)


def test_a_folder_of_slices(tmp_path):
    for number, layer in enumerate(VOLUME, 8):
        Image.fromarray(layer).save(tmp_path / f"run2_s{number}.png")
    for name in ("Thumbs.db", "preview1.png", "._run2_s8.png"):
        (tmp_path / name).write_text("stray")
    assert np.array_equal(labels(tmp_path).regions, VOLUME)
    Image.fromarray(FLAT).save(tmp_path / "run2_s10.png")
    with pytest.raises(fd.InputError, match="differs from run2_s8"):
        labels(tmp_path)
    (tmp_path / "run2_s10.png").unlink()
    with pytest.raises(fd.InputError, match="a gap, at run2_s9"):
        labels(tmp_path)


def test_what_is_no_picture_of_ours_is_refused(tmp_path):
    Image.fromarray(FLAT).save(tmp_path / "eps.png", "EPS")
    np.save(tmp_path / "objects.npy", np.array([[None, 1], [2, 3]]))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(FLAT))
    np.savez(tmp_path / "two.npz", a=FLAT, b=FLAT)
    tifffile.imwrite(tmp_path / "codec.tif", FLAT)
    with tifffile.TiffFile(tmp_path / "codec.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32809)
    causes = {
        "eps.png": "no kind",
        "objects.npy": "never loaded",
        "pickle.npy": "no kind",
        "two.npz": "`dataset`: 'a', 'b'",
        "codec.tif": "no decoder",
    }
    for name, cause in causes.items():
        with pytest.raises(fd.InputError, match=cause):
            labels(tmp_path / name)


@pytest.mark.parametrize(
    ("colours", "tags"),
    [
        (np.uint8([[0, 130, 0], [255, 0, 0]]), [("#008200", "#FF0000")]),
        (np.uint8([[0, 0, 0, 0], [0, 0, 0, 255]]), [(0, 255), ("transparent", "#000000")]),
        (np.uint8([[0, 0, 0, 0], [255, 255, 255, 255]]), [(0, 255)]),
        (np.uint16([[0, 0, 0], [65535, 0, 0]]), [(0, 19595), (0, 76), ("#000000", "#ff0000")]),
        (np.uint16([[300, 0, 0], [301, 0, 0]]), [("#012c00000000", "#012d00000000")]),
    ],
)
def test_the_tags_of_colours(tmp_path, colours, tags):
    (tmp_path / "c.png").write_bytes(imagecodecs.png_encode(colours[FLAT]))
    expected = fd.homogenise(fd.cells.from_labels(FLAT), {0: fd.Phase(1), 1: fd.Phase(5)}).classical
    for first, second in tags:
        result = fd.homogenise(fd.read_cell(tmp_path / "c.png"), {first: fd.Phase(1), second: fd.Phase(5)})
        assert np.array_equal(result.classical, expected)


def test_tags_that_would_merge_colours_are_refused_and_a_pgm_keeps_its_values(tmp_path):
    Image.fromarray(np.uint8([[0, 0, 0, 0], [0, 0, 0, 255], [9, 9, 9, 255]])[FLAT + FLAT[::-1]]).save(
        tmp_path / "c.png"
    )
    with pytest.raises(fd.InputError, match="no phase for 'transparent', '#000000'"):
        fd.homogenise(fd.read_cell(tmp_path / "c.png"), {0: fd.Phase(1), 9: fd.Phase(2)})
    (tmp_path / "p.pgm").write_bytes(b"P5 37 21 3\n" + FLAT.tobytes())
    assert [list(naming) for naming in labels(tmp_path / "p.pgm").namings] == [[0, 1], [0, 85]]
    assert np.array_equal(segment(read_picture(tmp_path / "p.pgm", Request()), 40).regions, FLAT)


@pytest.mark.parametrize("kind", ["raw", "tif", "h5"])
@pytest.mark.slow
def test_a_small_crop_of_a_huge_volume_is_read_alone(tmp_path, kind):
    path, shape, part = tmp_path / f"v.{kind}", (1100,) * 3, RANDOM.integers(0, 2, (64,) * 3, dtype=np.uint8)
    # The files are sparse, so they take no room.
    if kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("v", shape, "u1", chunks=(50,) * 3)[500:564, 500:564, 500:564] = part
    else:
        whole = (
            np.memmap(path, "u1", "w+", shape=shape)
            if kind == "raw"
            else tifffile.memmap(path, shape=shape, dtype="u1")
        )
        whole[500:564, 500:564, 500:564] = part
        whole.flush()
    options = {"shape": shape} if kind == "raw" else {}
    with pytest.raises(fd.InputError, match=r"limit.*`crop`"):
        fd.read_cell(path, **options)
    script = (
        f"import psutil, fracdolfinx as fd; cell = fd.read_cell({str(path)!r}, crop=[(500, 564)] * 3, **{options})\n"
        "share = fd.homogenise(cell, {0: fd.Phase(1), 1: fd.Phase(2)}, bounds=False).fractions[1]\n"
        "print(share, open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    share, kilobytes = map(float, finish(launch(sys.executable, "-c", script))[1].split())
    assert (share, kilobytes < 1e6) == (pytest.approx(part.mean()), True)


@pytest.mark.parametrize("name", ["spheres.hdf5", "spheres_1bit.tif"])
def test_the_real_spheres(data, name):
    regions = labels(data / name).regions
    assert (regions.shape, regions.mean()) == ((100, 100, 100), pytest.approx(0.4, abs=0.002))
