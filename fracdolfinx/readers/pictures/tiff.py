"""Every TIFF, through tifffile and imagecodecs."""

import contextlib
import logging
import logging.handlers
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ...pictures.slabs import Window
from ...pictures.source import Facts, Request, Source, check_size, chosen, metres_in, oriented
from .amira import bounding_box, within_box

_WHITE_IS_ZERO, _PALETTE, _CMYK = 0, 3, 5
_CENTIMETRE, _TESCAN = 3, 50431
_LARGE_PAGE = 2**24  # samples, above which a page is decoded a strip or a tile at a time
# tifffile logs these and goes on. The tags are those that say where the pixels are, and what they mean.
_LOST = re.compile(
    r"TiffTag (258|270|273|279|282|283|320|324|325|338|339|347) |invalid (page )?offset|corrupted|missing"
)
_AGAIN = "Copy or export it again."


@contextlib.contextmanager
def open_tiff(path: Path, request: Request) -> Iterator[Source]:
    """One series of pages."""
    import tifffile

    log, heard = logging.getLogger("tifffile"), logging.handlers.BufferingHandler(capacity=10**6)
    log.addHandler(heard)
    try:
        with tifffile.TiffFile(path) as file:
            source = _source(path, file, request)
            if lost := [record.getMessage() for record in heard.buffer if _LOST.search(record.getMessage())]:
                raise InputError(f"It is cut off or damaged ({lost[0]}). {_AGAIN}")
            yield source
    finally:
        log.removeHandler(heard)


def _source(path: Path, file: Any, request: Request) -> Source:
    everything = [series for series in file.series if not series.keyframe.is_reduced]
    # Pages that were saved one at a time make a series each.
    is_stack = not file.is_ome and len(everything) > 1 and all(len(series) == 1 for series in everything)
    is_stack = is_stack and len({(series.shape, series.dtype, series.keyframe.shaped) for series in everything}) == 1
    is_stack = is_stack and request.dataset is None
    if is_stack:
        series, pages = everything[0], [series[0] for series in everything]
        shape, axes = (len(pages), *series.keyframe.shape), "Z" + series.keyframe.axes
    else:
        series = everything[chosen([str(k) for k in range(len(everything))], request.dataset, "series of pages")]
        pages, shape, axes = series.pages, series.shape, series.axes
    key = series.keyframe
    is_contiguous = not is_stack and series.dataoffset is not None and series.parent is file
    _require_whole(file, series, [] if is_contiguous else pages, shape)
    _require_codec(key)
    stored = (math.prod(shape) // key.size, *key.shaped)  # (pages, separate samples, depth, rows, columns, samples)
    leading = _leading(shape, axes, stored[0])

    def read(window: Window) -> np.ndarray:
        numbers = np.arange(stored[0]).reshape(leading[0])[window[:-5]]
        if is_contiguous:
            whole = np.memmap(path, file.byteorder + key.dtype.char, "r", series.dataoffset, (*leading[0], *key.shaped))
            values = np.array(whole[window])
        else:
            values = np.array([_part(pages[int(number)], window[-5:]) for number in numbers.ravel()])
            values = values.reshape(*numbers.shape, *values.shape[1:])
        return _as_rgb(values, len(window) - (5 if stored[1] > 1 else 1)) if is_cmyk else values

    count, is_cmyk = key.samplesperpixel, key.photometric == _CMYK and key.samplesperpixel == 4
    samples = "S" if count in (3, 4) or (count == 2 and any(key.extrasamples)) else "C"
    letters = leading[1] + (samples if stored[1] > 1 else "C") + ("Z" if stored[2] > 1 else "C") + "YX"
    letters += samples if stored[1] == 1 else "C"
    facts = _facts(file, key, everything.index(series))
    source = Source((*leading[0], *key.shaped), _one_depth(letters), read, True, facts)
    if (box := bounding_box(key.description)) is not None:
        counts = [source.shape[source.axes.index(name)] if name in source.axes else 1 for name in "XYZ"]
        coordinates = within_box(box, counts)
        placed = replace(source.facts, coordinates=coordinates, spacing=coordinates.spacing, metres=None)
        return replace(source, facts=placed)
    return oriented(_without_data_bar(_as_written(source, file, shape), file), key.tags.valueof("Orientation"))


def _without_data_bar(source: Source, file: Any) -> Source:
    """Electron microscopes of FEI and Tescan add a bar below the picture, and state how many rows belong to which."""
    y, fei = source.axes.index("Y"), file.fei_metadata or {}
    rows, strip = source.shape[y], re.search(rb"ImageStripSize=(\d+)", _tag_bytes(file, _TESCAN))
    bar = int(strip[1]) if strip else rows - int(fei.get("Image", {}).get("ResolutionY", rows))
    bar = bar or (0 if "Image" in fei else int(fei.get("PrivateFei", {}).get("DatabarHeight", 0)))
    facts, sizes = source.facts, [fei.get("Scan", {}).get(name) for name in ("PixelWidth", "PixelHeight")]
    if all(isinstance(size, float) for size in sizes):
        facts = replace(facts, spacing=dict(zip("XY", sizes)), metres=1.0)
    if not 0 < bar < rows / 2:
        return replace(source, facts=facts)
    facts = replace(facts, notes=[*facts.notes, f"The microscope's data bar, the last {bar} rows, was cut off."])
    return replace(source, shape=(*source.shape[:y], rows - bar, *source.shape[y + 1 :]), facts=facts)


def _tag_bytes(file: Any, code: int) -> bytes:
    value = file.pages[0].tags.valueof(code, b"")
    return value if isinstance(value, bytes) else str(value).encode()


def _leading(shape: tuple[int, ...], axes: str, pages: int) -> tuple[tuple[int, ...], str]:
    """The lengths and the letters of the axes that run over the pages."""
    count = next((k for k in range(len(shape) + 1) if math.prod(shape[:k]) == pages), None)
    if count is None:
        return (pages,), "Z"
    letters = ["C" if n == 1 else "Z" if name in "ZQI" else "T" if name == "T" else "C" for n, name in zip(shape, axes)]
    return shape[:count], "".join(letters[:count])


def _one_depth(letters: str) -> str:
    """Of several axes without a name, only the last is taken for depth."""
    return letters.replace("Z", "C", max(letters.count("Z") - 1, 0))


def _as_written(source: Source, file: Any, shape: tuple[int, ...]) -> Source:
    """tifffile has long saved an array of 3 or 4 slices as the planes of one colour picture."""
    planes = len(source.shape) - 5
    if not file.is_shaped or len(shape) != 3 or source.axes[planes] != "S" or "axes" in file.shaped_metadata[0]:
        return source
    check_size(source.shape, "Save it with photometric='minisblack'.")
    values = source.read(tuple(slice(0, length) for length in source.shape))
    is_grey = np.all(values == values.take([0], planes), axis=planes, keepdims=True)
    if is_grey.all():
        return source
    # In a volume of labels, each label runs through all the slices somewhere. Few sets of colours do that.
    is_volume = len(np.unique(values.take([0], planes)[is_grey])) == len(np.unique(values))
    taken_as = "slices" if is_volume else "colours"
    caution = f"Its {shape[0]} planes could be slices or colours, and were taken as {taken_as}. "
    caution += "For colours, save it interleaved." if is_volume else f"For slices, pass `shape={tuple(shape)}`."
    facts = replace(source.facts, cautions=[caution])
    return replace(source, axes=source.axes.replace("S", "Z") if is_volume else source.axes, facts=facts)


def _has_whole_chain(file: Any) -> bool:
    """Whether the list of pages ends as it should. tifffile takes one that is cut for a thinner volume."""
    handle, layout, seen = file.filehandle, file.tiff, set()
    offset = file.pages[0].offset
    while offset and offset not in seen:
        seen.add(offset)
        try:
            handle.seek(offset)
            (tags,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
            handle.seek(offset + layout.tagnosize + tags * layout.tagsize)
            (offset,) = struct.unpack(layout.offsetformat, handle.read(layout.offsetsize))
        except (struct.error, OSError, ValueError):
            return False
    return not offset


def _require_whole(file: Any, series: Any, pages: Any, shape: tuple[int, ...]) -> None:
    """tifffile fills what is missing with zeros. Without `pages`, the series is one block of bytes."""
    size, count = file.filehandle.size, len(file.pages)
    is_whole = _has_whole_chain(file)
    if not pages:
        is_whole &= series.dataoffset + series.nbytes <= size
    else:
        for page in pages:
            if page is None or not len(page.dataoffsets) == len(page.databytecounts) >= math.prod(
                page.keyframe.chunked
            ):
                raise InputError(f"Some of its pages are missing or incomplete. {_AGAIN}")
            is_whole &= np.add(page.dataoffsets, page.databytecounts).max() <= page.parent.filehandle.size
    stated = (file.imagej_metadata or {}).get("images", 1)
    if not is_whole or stated > math.prod(shape) // series.keyframe.size:
        raise InputError(f"It is cut off, in or after page {count}. {_AGAIN}")


def _require_codec(page: Any) -> None:
    import tifffile

    codes = page.compression, page.predictor
    for table, number in zip((tifffile.TIFF.DECOMPRESSORS, tifffile.TIFF.UNPREDICTORS), codes):
        if number not in table:
            raise InputError(
                f"There is no decoder for its compression ({getattr(number, 'name', number)}). Install or upgrade "
                "imagecodecs, or save it with LZW, Deflate or no compression."
            )


def _part(page: Any, window: Window) -> np.ndarray:
    key = page.keyframe
    if key.size <= _LARGE_PAGE:
        return page.asarray(squeeze=False, maxworkers=1).reshape(key.shaped)[window].copy()
    check_size(key.chunks, "Save it in strips or tiles.")
    part = np.zeros([item.stop - item.start for item in window], key.dtype)
    for values, corner, _ in page.segments(maxworkers=1, buffersize=_LARGE_PAGE):
        if values is not None:
            first = np.maximum(corner, [item.start for item in window])
            last = np.minimum(np.add(corner, (1, *values.shape)), [item.stop for item in window])
            if np.all(first < last):
                target = tuple(slice(a - item.start, b - item.start) for a, b, item in zip(first, last, window))
                part[target] = values[None][tuple(map(slice, first - corner, last - corner))]
    return part


def _as_rgb(inks: np.ndarray, axis: int) -> np.ndarray:
    if inks.shape[axis] < 4:
        return inks
    top = 1.0 if inks.dtype.kind == "f" else np.iinfo(inks.dtype).max
    return ((top - inks.take([0, 1, 2], axis)) * (1 - inks.take([3], axis) / top)).astype(inks.dtype)


def _facts(file: Any, page: Any, number: int) -> Facts:
    notes = ["White is zero in this file. The tags are its stored values, which a viewer shows inverted."]
    palette = None
    if page.photometric == _PALETTE:
        palette = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
    spacing, metres = _ome_spacing(file.ome_metadata, number) if file.is_ome else _tagged_spacing(file, page)
    stretch = 1 / 257 if page.samplesperpixel > 2 and page.bitspersample == 16 else 1.0
    return Facts(
        palette=palette,
        is_lookup=palette is not None and file.is_imagej,
        stretch=stretch,
        spacing=spacing,
        metres=metres,
        notes=notes * (page.photometric == _WHITE_IS_ZERO),
    )


def _ome_spacing(text: str, number: int) -> tuple[dict[str, float], float | None]:
    found = ElementTree.fromstring(text).findall(".//{*}Pixels")
    stated = found[number].attrib if number < len(found) else {}
    spacing = {}
    for axis in "XYZ":
        if size := stated.get(f"PhysicalSize{axis}"):
            spacing[axis] = float(size) * (metres_in(stated.get(f"PhysicalSize{axis}Unit", "um")) or math.nan)
    return spacing, 1.0


def _tagged_spacing(file: Any, page: Any) -> tuple[dict[str, float], float | None]:
    imagej = file.imagej_metadata or {}
    spacing: dict[str, float] = {}
    for axis in "XY":
        count, length = page.tags.valueof(f"{axis}Resolution") or (0, 0)
        spacing |= {axis: length / count} if count else {"X": 1.0, "Y": 1.0} if imagej else {}
    spacing |= {"Z": abs(imagej["spacing"])} if "spacing" in imagej else {}
    metres = metres_in(imagej["unit"]) if "unit" in imagej else 1e-2 if page.resolutionunit == _CENTIMETRE else None
    for axis in "YZ":
        if metres and axis in spacing and f"{axis.lower()}unit" in imagej:
            spacing[axis] *= (metres_in(imagej[f"{axis.lower()}unit"]) or math.nan) / metres
    return spacing, metres
