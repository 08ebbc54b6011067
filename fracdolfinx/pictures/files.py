"""Decodes pictures and volumes into arrays, and refuses oversized ones from their headers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, integer, reading

MOST_PIXELS = 2**28  # a rank's rows, of seven entries each, must have 32-bit offsets
SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif", ".pbm", ".pgm", ".ppm", ".npy", ".raw")


@dataclass(frozen=True, eq=False)
class Picture:
    """`values` as (rows, columns, channels) or (slices, rows, columns, channels), and any (n, 3) palette."""

    values: np.ndarray
    palette: np.ndarray | None = None


def read_picture(path: Path, shape: Sequence[int] | None) -> Picture:
    """Decode a file. `shape` gives the size of a .raw file, and marks a .npy array as free of colour."""
    with reading(path):
        suffix = path.suffix.lower()
        if shape is not None and suffix not in (".raw", ".npy"):
            raise InputError("--shape is for .raw and .npy files. Leave it out.")
        if suffix == ".raw":
            picture = _raw(path, shape)
        elif suffix == ".npy":
            picture = _npy(path, shape)
        else:
            picture = _tiff(path) if suffix in (".tif", ".tiff") else _pillow(path)
        values = picture.values
        if values.ndim not in (3, 4) or not values.size or values.dtype.kind not in "biuf":
            raise InputError(f"It holds {values.dtype} in the shape {values.shape[:-1]}: no picture or volume.")
        return Picture(values[0], picture.palette) if values.ndim == 4 and len(values) == 1 else picture


def _check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MOST_PIXELS:
        raise InputError(
            f"It has {' x '.join(map(str, shape))} pixels, more than the limit of {MOST_PIXELS:,}. "
            "Cut out a part, or scale it down, in another program."
        )


def _raw(path: Path, shape: Sequence[int] | None) -> Picture:
    if shape is None or len(shape) not in (2, 3):
        raise InputError("A .raw file does not hold its own size. Give --shape Z,Y,X, or Y,X for a picture.")
    shape = [integer("--shape", length, 1) for length in shape]
    _check_size(shape)
    size, count = path.stat().st_size, math.prod(shape)
    if size not in (count, 2 * count):
        raise InputError(
            f"It has {size:,} bytes, but --shape needs {count:,} (8-bit) or {2 * count:,} (16-bit). "
            "Either the shape is wrong or the file is cut off."
        )
    return Picture(np.fromfile(path, dtype=f"<u{size // count}").reshape(*shape, 1))


def _npy(path: Path, shape: Sequence[int] | None) -> Picture:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        stored = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)[0]
    if shape is not None and tuple(shape) != stored:
        raise InputError(f"It has the shape {stored}, not the {tuple(shape)} of --shape.")
    coloured = shape is None and len(stored) > 2 and stored[-1] in (3, 4) and min(stored[-3:-1]) > 4
    _check_size(stored[:-1] if coloured else stored)
    values = np.load(path, allow_pickle=False)
    return Picture(values if coloured else values[..., None])


def _tiff(path: Path) -> Picture:
    import tifffile

    with tifffile.TiffFile(path) as file:
        pages = [page.aspage() for page in file.pages]
        pages = [page for page in pages if not page.is_reduced]
        first = pages[0]
        _check_size((len(pages) * first.imagedepth, first.imagelength, first.imagewidth))
        if any(page.shape != first.shape for page in pages):
            raise InputError("Its pages differ in size, so they are no volume. Save one page, or equal ones.")
        # A chain of pages that ends early looks like a thinner volume, but its last link leads nowhere.
        file.filehandle.seek(file.pages.next_page_offset)
        if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
            raise InputError(f"It is cut off after page {len(pages)}. Copy or export it again.")
        if (file.imagej_metadata or {}).get("channels", 1) > 1:
            raise InputError("Its pages are colour channels. Save it as RGB, or save one channel.")
        if first.compression not in (1, 8, 32773, 32946) or first.bitspersample not in (1, 8, 16, 32, 64):
            return _pillow(path)  # tifffile needs another package for LZW and JPEG
        values = np.stack([page.asarray(squeeze=False) for page in pages])
        # (page, separate samples, depth, rows, columns, interleaved samples)
        values = np.moveaxis(values, 1, -1).reshape(-1, first.imagelength, first.imagewidth, first.samplesperpixel)
        return Picture(values, first.colormap.T >> 8 if first.photometric == 3 else None)


def _pillow(path: Path) -> Picture:
    from PIL import Image, ImageOps, ImageSequence

    # Our own limit comes with better advice than Pillow's.
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with Image.open(path) as image:
            stack = image.format == "TIFF"
            _check_size((getattr(image, "n_frames", 1) if stack else 1, image.height, image.width))
            frames = [ImageOps.exif_transpose(frame) for frame in (ImageSequence.Iterator(image) if stack else [image])]
    finally:
        Image.MAX_IMAGE_PIXELS = limit
    frames = [frame.convert("RGB") if frame.mode in ("CMYK", "YCbCr") else frame for frame in frames]
    # Pillow stores true as 255 inside its boolean arrays.
    values = np.stack([np.atleast_3d(np.asarray(frame)) for frame in frames])
    values = values.view(np.uint8) != 0 if values.dtype == bool else values
    palette = frames[0].getpalette() if frames[0].mode == "P" else None
    return Picture(values, None if palette is None else np.reshape(palette, (-1, 3)))
