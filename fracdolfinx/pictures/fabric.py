"""Whether the layers, the fibres or the rows of cells in a picture run obliquely to its axes."""

import itertools

import numpy as np

from .slabs import PictureSlab

_OBLIQUE = 0.2  # the difference between the two diagonals over their sum, as for layers at 11 degrees to an axis
_MOST_SAMPLED = 4e6  # pixels
_MOST_IN_PLANE = 2**18  # pixels, for the directions of the interfaces
_SMOOTHING = 1.5  # pixels
_SQUARE = 0.3  # how well the interfaces must keep to two directions at right angles; 1 is perfectly
_TURNED, _DIAGONAL = 15.0, 40.0  # degrees
_LEAST_INTERFACES = 6  # along a line across the picture
_FEWEST_ROWS = 3.5  # across the picture
# A peak of the spectrum over the median at its wavelength, and over the sum; and another peak over it.
_SHARP, _STRONG, _RIVAL = 30.0, 0.015, 0.4


def oblique_planes(regions: PictureSlab, spacing: np.ndarray) -> list[str]:
    """The planes in which the phases change much more often along one diagonal, or form oblique rows. Collective."""
    part = regions.slabs.middle(regions.own, _MOST_SAMPLED)
    planes = []
    for first, second in itertools.combinations(range(part.ndim), 2):
        view = np.moveaxis(part, (first, second), (0, 1))
        rising = np.count_nonzero(view[1:, 1:] != view[:-1, :-1])
        falling = np.count_nonzero(view[1:, :-1] != view[:-1, 1:])
        is_layered = abs(rising - falling) > max(_OBLIQUE * (rising + falling), 2 * view.size / min(view.shape[:2]))
        section = view if view.ndim == 2 else view[:, :, view.shape[2] // 2]
        if is_layered or angle_of_rows(section, spacing[::-1][[first, second]]):
            planes.append("zyx"[-part.ndim :][second] + "zyx"[-part.ndim :][first])
    return planes


def has_few_features(regions: PictureSlab) -> bool:
    """Whether the picture is only a few features wide along every axis. Collective."""
    part = regions.slabs.middle(regions.own, _MOST_SAMPLED)
    crossings = max(np.count_nonzero(np.diff(part, axis=k)) * n / part.size for k, n in enumerate(part.shape))
    # A sparse phase is seldom crossed, however many particles it has. Two equal phases have the weight 1.
    weight = min(1.0, 2 * (1 - np.sum((np.bincount(part.ravel()) / part.size) ** 2)))
    return part.shape == regions.shape and crossings < _LEAST_INTERFACES * weight


def angle_of_rows(section: np.ndarray, sides: np.ndarray) -> float | None:
    """By how many degrees the rows of cells in a flat `section` are turned against its axes, if that is much."""
    side = int(_MOST_IN_PLANE**0.5)
    section = section[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in section.shape)]
    interfaces = min(np.count_nonzero(np.diff(section, axis=k)) / section.shape[1 - k] for k in (0, 1))
    if interfaces < _LEAST_INTERFACES:
        return None
    values = (section > section.mean()).astype(np.float32)
    of_peak, of_interfaces = _angle_of_peak(values, sides), _angle_of_interfaces(values, sides)
    # Between close fibres in a square array, the widest interfaces face the diagonals.
    is_array = of_peak == 0 and of_interfaces > _DIAGONAL
    angle = 0.0 if is_array else max(of_peak or 0.0, of_interfaces)
    return angle if angle > _TURNED else None


def _angle_of_peak(values: np.ndarray, sides: np.ndarray) -> float | None:
    """Evenly spaced rows make a peak in the power spectrum, whatever their cells' shape. None if there is none."""
    power = np.abs(np.fft.fft2((values - values.mean()) * np.outer(*map(np.hanning, values.shape)))) ** 2
    down, right = np.meshgrid(*map(np.fft.fftfreq, values.shape), indexing="ij")
    periods = np.hypot(down, right) * min(values.shape)
    power[periods < _FEWEST_ROWS] = 0
    peak = np.unravel_index(power.argmax(), power.shape)
    if power[peak] <= max(_SHARP * np.median(power[np.abs(periods - periods[peak]) <= 1]), _STRONG * power.sum()):
        return None
    angles = 45 - np.abs(np.degrees(np.arctan2(down / sides[0], right / sides[1])) % 90 - 45)
    if power[angles <= _TURNED].max() > _RIVAL * power[peak]:
        return 0.0
    # A staggered array along the axes has two equal peaks, which mirror each other.
    return None if power[peak[0], -peak[1]] > _RIVAL * power[peak] else float(angles[peak])


def _angle_of_interfaces(values: np.ndarray, sides: np.ndarray) -> float:
    """Interfaces at right angles cancel in a measure of one direction, and add up in that of four times the angle."""
    from scipy.ndimage import gaussian_filter

    derivatives = zip(((1, 0), (0, 1)), sides)
    down, right = (gaussian_filter(values, _SMOOTHING, order) / length for order, length in derivatives)
    weights = np.hypot(down, right) ** 2
    mean = np.sum(weights * np.exp(4j * np.arctan2(down, right))) / weights.sum()
    return abs(float(np.degrees(np.angle(mean)))) / 4 if abs(mean) > _SQUARE else 0.0
