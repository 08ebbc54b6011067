"""PNG, JPEG, BMP, GIF and PNM, through Pillow. It is held to those, since it would hand some others to programs."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...pictures.slabs import Window
from ...pictures.source import MOST_PIXELS, Facts, Request, Source, oriented

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM")
_OUR_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".pbm", ".pgm", ".ppm", ".tif", ".tiff", ".npy", ".npz")
_LEAST_BYTES = 16
_ORIENTATION = 274
_FEW_BITS = {"L;2": 3, "L;4": 15}


@contextlib.contextmanager
def _setting(module: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(module, name)
    setattr(module, name, value)
    try:
        yield
    finally:
        setattr(module, name, before)


@contextlib.contextmanager
def open_image(path: Path, request: Request) -> Iterator[Source]:
    """A picture, or the frames of an animation as a volume."""
    from PIL import GifImagePlugin, Image, ImageFile, UnidentifiedImageError

    with contextlib.ExitStack() as stack:
        # Our own limit comes with better advice than Pillow's.
        stack.enter_context(_setting(Image, "MAX_IMAGE_PIXELS", None))
        stack.enter_context(_setting(ImageFile, "LOAD_TRUNCATED_IMAGES", False))
        strategy = GifImagePlugin.LoadingStrategy.RGB_AFTER_FIRST
        stack.enter_context(_setting(GifImagePlugin, "LOADING_STRATEGY", strategy))
        try:
            image = stack.enter_context(Image.open(path, formats=_FORMATS))
        except UnidentifiedImageError:
            # A few bytes are no whole file of any kind.
            may_be_cut = path.suffix.lower() in _OUR_SUFFIXES or path.stat().st_size < _LEAST_BYTES
            raise InputError(
                f"It is {'cut off, or ' * may_be_cut}of no kind that we read. Save it as TIFF, PNG, .npy, HDF5, NRRD, "
                "NIfTI or .vti, as a mesh, or as .raw and pass `shape`."
            ) from None
        _require_whole(path, image)
        # The plain method reads what precedes the pixels. PNG's own would decode them first, whatever their number.
        exif = image.getexif() if image.width * image.height <= MOST_PIXELS else Image.Image.getexif(image)
        image = stack.enter_context(Image.open(path, formats=_FORMATS))
        yield oriented(_source(path, image), exif.get(_ORIENTATION))


def _require_whole(path: Path, image: Any) -> None:
    """Two formats can be cut so that Pillow does not notice."""
    if image.format == "GIF" and not path.read_bytes().rstrip(b"\0").endswith(b"\0;"):
        raise InputError("It is cut off: its closing mark is missing. Copy or export it again.")
    if image.tile and image.tile[0].codec_name == "ppm_plain" and image.mode != "1":
        text = path.read_bytes()[image.tile[0].offset :]
        *others, last = text.split() or [b""]
        if not text[-1:].isspace() and any(word.startswith(last) and word != last for word in set(others)):
            raise InputError("It may be cut off within its last value. If it is whole, end it with a line break.")


def _source(path: Path, image: Any) -> Source:
    frames = image.n_frames if image.format in ("GIF", "PNG") else 1
    arguments = image.tile[0].args if image.tile else None
    raw_mode = arguments if isinstance(arguments, str) else None
    states_top = image.format == "PPM" and image.mode in ("L", "I", "RGB")
    top = arguments[-1] if states_top and isinstance(arguments, tuple) else 0
    top = top if top > 0 and image.tile[0].codec_name != "raw" else _FEW_BITS.get(raw_mode or "", 0)
    is_deep = frames == 1 and ((top > 255 and image.mode == "RGB") or raw_mode in ("RGB;16B", "RGBA;16B", "LA;16B"))
    stretch = (65535 if image.mode == "I" else 255) / top if top else 1 / 257 if is_deep else 1.0
    # Later frames may bring palettes of their own.
    mode = "RGBA" if frames > 1 and image.mode not in ("1", "I;16") else "RGB" if image.mode == "CMYK" else image.mode
    samples = 2 if is_deep and raw_mode == "LA;16B" else {"RGB": 3, "RGBA": 4, "LA": 2}.get(mode, 1)
    cautions: list[str] = []

    def read(window: Window) -> np.ndarray:
        if is_deep:
            return _deep_colour(path, image)[None, ..., :samples][window]
        parts, durations = [], set()
        for number in range(frames)[window[0]]:
            image.seek(number)
            parts.append(np.atleast_3d(np.asarray(image.convert(mode)))[window[1:]])
            durations.add(image.info.get("duration"))
        if len(durations) > 1:
            cautions.append("Its frames last different times, so equal slices may have been merged. Prefer TIFF.")
        values = np.stack(parts)
        # Pillow stores true as 255 inside its boolean arrays.
        values = values.view(np.uint8) != 0 if values.dtype == bool else values
        return np.rint(values / stretch).astype(values.dtype) if top else values

    palette = None
    if mode == "P" and image.width * image.height <= MOST_PIXELS:
        swatches = image.crop((0, 0, 256, 1))
        swatches.putdata(range(256))
        palette = np.asarray(swatches.convert("RGBA"))[0]
    notes = [f"Its {frames} frames were taken as slices."] * (frames > 1)
    densities = image.info.get("dpi") or image.info.get("aspect") or image.info.get("jfif_density") or (0, 0)
    # These are meant for printing, so only their ratio counts.
    spacing = {"X": 1.0, "Y": float(densities[0] / densities[1])} if min(densities) > 0 else {}
    facts = Facts(spacing=spacing, palette=palette, stretch=stretch, notes=notes, cautions=cautions)
    return Source((frames, image.height, image.width, samples), "ZYXS", read, facts=facts)


def _deep_colour(path: Path, image: Any) -> np.ndarray:
    """Pillow keeps only 8 bits of a colour, which would merge labels."""
    if image.format == "PNG":
        import imagecodecs

        return imagecodecs.png_decode(path.read_bytes())
    data = path.read_bytes()[image.tile[0].offset :]
    is_binary = image.tile[0].codec_name == "ppm"
    values = np.frombuffer(data, ">u2") if is_binary else np.array(data.split(), dtype=np.uint16)
    return values[: 3 * image.width * image.height].reshape(image.height, image.width, 3)
