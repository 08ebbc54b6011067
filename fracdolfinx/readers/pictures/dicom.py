"""DICOM, through pydicom: a folder of slices, or one file of one frame or many."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import MOST_ROUNDED, even_step, located
from ...pictures.slabs import Window
from ...pictures.source import Facts, Request, Source, chosen, from_extra

_MILLIMETRE = 1e-3
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}


@dataclass(frozen=True, eq=False)
class _Frame:
    path: Path
    header: Any
    number: int

    def stated(self, name: str, usual: Any = None) -> Any:
        """The numbers of an attribute. A file of many frames may have it for each, or for all."""
        own = self.header.get("PerFrameFunctionalGroupsSequence", [])[self.number : self.number + 1]
        groups = [*own, *self.header.get("SharedFunctionalGroupsSequence", [])]
        holders = [item for group in groups for item in group.get(_GROUPS.get(name, "PixelMeasuresSequence"), [])]
        values = (holder.get(name) for holder in [*holders, self.header])
        return next((np.array(value, float) for value in values if value not in (None, "")), usual)


def is_dicom(path: Path) -> bool:
    """Whether a file has the mark of DICOM."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"
    return False


@contextlib.contextmanager
def open_dicom(path: Path, request: Request) -> Iterator[Source]:
    """One series, in the order of its slices' positions, with its values rescaled as the file says."""
    with from_extra("DICOM"):
        import pydicom

    series: dict[str, list[_Frame]] = {}
    for file in filter(is_dicom, sorted(path.iterdir())) if path.is_dir() else [path]:
        if "Rows" in (header := pydicom.dcmread(file, stop_before_pixels=True)):
            frames = [_Frame(file, header, k) for k in range(int(header.get("NumberOfFrames") or 1))]
            series.setdefault(str(header.get("SeriesInstanceUID", "")), []).extend(frames)
    numbers = [str(frames[0].header.get("SeriesNumber") or "") for frames in series.values()]
    names = numbers if len({*numbers, ""}) > len(numbers) and request.dataset not in series else list(series)
    frames, letters, facts = _placed(list(series.values())[chosen(names, request.dataset, "series")])
    shapes = {(frame.header.Rows, frame.header.Columns, frame.header.get("SamplesPerPixel", 1)) for frame in frames}
    if len(shapes) > 1:
        raise InputError("Its slices differ in size or in colours. Keep one series of like slices in the folder.")
    (shape,) = shapes
    laws = [(frame.stated("RescaleSlope", 1), frame.stated("RescaleIntercept", 0)) for frame in frames]
    is_rescaled = any(law != (1, 0) for law in laws)

    whole = functools.lru_cache(1)(pydicom.dcmread)

    def decoded(k: int, window: Window) -> np.ndarray:
        header = frames[k].header
        # From a path, pydicom reads one frame of many alone, but it cannot inflate the file.
        is_deflated = header.file_meta.get("TransferSyntaxUID") == pydicom.uid.DeflatedExplicitVRLittleEndian
        has_frames = int(header.get("NumberOfFrames") or 1) > 1
        source = frames[k].path if has_frames and not is_deflated else whole(frames[k].path)
        try:
            values = pydicom.pixels.pixel_array(source, index=frames[k].number).reshape(shape)[window]
        except RuntimeError as error:
            raise InputError(f"Its compression needs another decoder. {error}") from None
        if header.get("ModalityLUTSequence"):
            return pydicom.pixels.apply_modality_lut(values, header)
        return (laws[k][0] * values + laws[k][1]).astype(np.float32) if is_rescaled else values

    def read(window: Window) -> np.ndarray:
        return np.stack([decoded(k, window[1:]) for k in range(len(frames))[window[0]]])

    yield Source((len(frames), *shape), letters[::-1] + "S", read, True, facts)


def _placed(frames: list[_Frame]) -> tuple[list[_Frame], str, Facts]:
    """The frames in order, the letters of the columns, rows and slices, and the facts."""
    first = frames[0]
    sides, across = first.stated("PixelSpacing", np.ones(2))[::-1], first.stated("ImageOrientationPatient")
    depth = first.stated("SpacingBetweenSlices", first.stated("SliceThickness"))
    metres = None if first.stated("PixelSpacing") is None else _MILLIMETRE
    positions = [frame.stated("ImagePositionPatient") for frame in frames]
    if across is None or any(position is None for position in positions):
        frames = sorted(frames, key=lambda frame: int(frame.header.get("InstanceNumber") or 0))
        even_step(np.array([frame.header.get("InstanceNumber") or 0 for frame in frames if not frame.number]), "slices")
        spacing = dict(zip("XYZ", map(float, [*sides] if depth is None else [*sides, abs(depth)])))
        return frames, "XYZ", Facts(spacing=spacing, metres=metres)
    normal = np.cross(across[:3], across[3:])
    if len(frames) > 1 and not np.ptp(positions, axis=0).any() and len({frame.path for frame in frames}) == 1:
        positions = [positions[0] + k * (depth or 1.0) * normal for k in range(len(frames))]
    order = np.argsort(np.dot(positions, normal))
    points = np.array(positions)[order]
    steps = [sides[0] * across[:3], sides[1] * across[3:], _step_between(points, normal, depth)]
    letters, coordinates = located(points[0], steps[: 2 + (len(frames) > 1)])
    facts = Facts(coordinates=coordinates, spacing=coordinates.spacing, metres=metres)
    return [frames[k] for k in order], (letters + "Z")[:3], facts


def _step_between(points: np.ndarray, normal: np.ndarray, depth: float | None) -> np.ndarray:
    """The vector from a slice to the next. The `points` (slices, 3) are decimals, which may have been rounded."""
    units = [10.0**-n for n in range(1, 7) if np.abs(points.round(n) - points).max() < 1e-3 * 10.0**-n]
    rounding = 1.001 * max(units, default=0.0) * np.abs(normal).sum()
    if not (length := even_step(points @ normal, "slices", rounding)):
        return 0 * normal
    whole, gaps = points[-1] - points[0], len(points) - 1
    for candidate in (abs(depth or length), length):
        if np.abs(whole - gaps * candidate * normal).max() <= min(rounding, MOST_ROUNDED * length):
            return candidate * normal
    return whole / gaps
