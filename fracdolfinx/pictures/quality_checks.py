"""Signs that a picture is not the box of material that it is taken for."""

import itertools

import numpy as np

from .source import Picture

_RIM = 1.03  # of the radius, beyond which a core has no material
_OUTER_RING, _SECTORS, _FILLED_SECTORS = 0.8, 12, 11
_OBLIQUE = 0.2  # the difference between the two diagonals over their sum, as for layers at 11 degrees to an axis
_MOST_SAMPLED = 4e6  # pixels
_LEAST_DIAMETER = 0.6  # of the picture
_TEXTURED = 2  # more changes than this along the lines of the inscribed square; a disc or a tube has no more


def open_seams(regions: np.ndarray) -> list[str]:
    """The axes across which opposite edges disagree much more than neighbouring lines do."""
    names = []
    for axis, name in zip(range(regions.ndim), "zyx"[-regions.ndim :]):
        lines = np.moveaxis(regions, axis, 0).reshape(regions.shape[axis], -1)
        if len(lines) > 1:
            inside, seam = (lines[1:] != lines[:-1]).mean(axis=1), (lines[0] != lines[-1]).mean()
            if seam > max(0.1, min(3 * inside.mean(), 1.5 * inside.max())):
                names.append(name)
    return sorted(names)


def core_caution(picture: Picture, regions: np.ndarray) -> list[str]:
    """What to say if the picture is a round core with one constant value around it."""
    for plane in itertools.combinations(range(regions.ndim), 2):
        sections, labels = (np.moveaxis(array, plane, (0, 1)) for array in (picture.values, regions))
        outside = picture.values[(0,) * regions.ndim]
        if np.any(sections[np.ix_([0, -1], [0, -1])] != outside):
            continue
        inside = _inscribed(np.any(sections != outside, axis=tuple(range(2, sections.ndim))))
        if inside and np.count_nonzero(np.diff(labels[inside], axis=1), axis=1).mean() > _TEXTURED:
            parts = [slice(0, length) for length in regions.shape]
            parts[plane[0]], parts[plane[1]] = inside
            crop = [(int(first + part.start), int(first + part.stop)) for first, part in zip(picture.origin, parts)]
            return [
                "The picture seems to be a round core with a constant around it, which would count as material. The "
                f"largest box inside it is `crop={crop}`"
            ]
    return []


def _inscribed(material: np.ndarray) -> tuple[slice, slice] | None:
    """The largest box in the ellipse that the true pixels fill, if they do."""
    points = np.argwhere(material) + 0.5
    if not len(points):
        return None
    centre, radii = (points.max(axis=0) + points.min(axis=0)) / 2, (np.ptp(points, axis=0) + 1) / 2
    places = (points - centre) / radii @ [1, 1j]
    sectors = np.floor(np.angle(places[np.abs(places) > _OUTER_RING]) * _SECTORS / (2 * np.pi))
    is_round = np.abs(places).max() <= _RIM + 1 / radii.min() and len(np.unique(sectors % _SECTORS)) >= _FILLED_SECTORS
    if not is_round or 2 * radii.min() < max(16, _LEAST_DIAMETER * min(material.shape)):
        return None
    first, last = np.ceil(centre - radii / np.sqrt(2)).astype(int), np.floor(centre + radii / np.sqrt(2)).astype(int)
    return slice(first[0], last[0]), slice(first[1], last[1])


def oblique_planes(regions: np.ndarray) -> list[str]:
    """The planes in which the phases change much more often along one diagonal than along the other."""
    side = round(_MOST_SAMPLED ** (1 / regions.ndim))
    part = regions[tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in regions.shape)]
    planes = []
    for first, second in itertools.combinations(range(part.ndim), 2):
        view = np.moveaxis(part, (first, second), (0, 1))
        rising, falling = (
            np.count_nonzero(view[1:, 1:] != view[:-1, :-1]),
            np.count_nonzero(view[1:, :-1] != view[:-1, 1:]),
        )
        if abs(rising - falling) > max(_OBLIQUE * (rising + falling), 2 * view.size / min(view.shape[:2])):
            planes.append("zyx"[-part.ndim :][second] + "zyx"[-part.ndim :][first])
    return planes
