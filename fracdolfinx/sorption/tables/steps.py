"""Splits a log into its steps of the ambient value.

A target marks them exactly. A measured value is noisy and settles slowly, so it is cut wherever its median changes
sharply. Cuts are then undone where a piece is only a transient, or two levels differ by less than they wander.
"""

import itertools

import numpy as np
from scipy.ndimage import median_filter

_SHARP = 5  # times the noise from row to row
_DISTINCT = 6  # times the scatter within a level
_LEAST_STEP = 0.01  # of the largest ambient value
_FEWEST_ROWS = 8
_TRANSIENT = 0.04  # of the rows of the piece that follows
_ARRIVED = 0.7  # of a step, within its first row, if it is sharp
_WINDOWS = 400  # in a log


def scatter(values: np.ndarray) -> float:
    """The standard deviation, from the median, so that outliers do not count."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def step_starts(ambient: np.ndarray, masses: np.ndarray, is_target: bool) -> list[int]:
    """The row at which each step begins. The first is 0."""
    if is_target:
        changes = (np.flatnonzero(np.diff(ambient)) + 1).tolist()
        return sorted({0, *(row - _has_moved(masses, row) for row in changes)})
    cuts = _merged(ambient, _sharp_changes(ambient))
    onsets = [_onset(ambient, masses, *cuts[k - 1 : k + 2]) for k in range(1, len(cuts) - 1)]
    return sorted({0, *onsets})


def _has_moved(masses: np.ndarray, row: int) -> bool:
    """Whether a change that is first logged in `row` was made at the row before, since the mass has answered it."""
    if not 3 <= row < len(masses) - 1:
        return False
    *earlier, into, after = np.diff(masses[max(0, row - 12) : row + 2])
    return bool(into * after > 0 and abs(into) > max(0.8 * abs(after), _SHARP * np.abs(earlier).mean()))


def _sharp_changes(ambient: np.ndarray) -> list[int]:
    """The middles of the sharp changes, between 0 and the number of rows."""
    reach = max(3, len(ambient) // _WINDOWS)
    smooth = np.pad(median_filter(ambient, 2 * min(reach, 10) + 1, mode="mirror"), reach, mode="edge")
    rises = np.abs(smooth[2 * reach :] - smooth[: -2 * reach])
    least = max(_SHARP * scatter(np.diff(ambient)) / np.sqrt(2), _LEAST_STEP * np.abs(ambient).max())
    edges = np.flatnonzero(np.diff(rises > least, prepend=False, append=False))
    firsts = np.minimum(edges[::2] + reach, (edges[::2] + edges[1::2]) // 2)
    return sorted({0, *firsts.tolist(), len(ambient)})


def _level(piece: np.ndarray) -> tuple[float, float, float]:
    """A piece's rows, and the median and the scatter of those after it has settled."""
    settled = piece[len(piece) // 3 :]
    return len(piece), float(np.median(settled)), scatter(settled)


def _merged(ambient: np.ndarray, cuts: list[int]) -> list[int]:
    least = _LEAST_STEP * np.abs(ambient).max()
    while len(cuts) > 2:
        pieces = [ambient[first:last] for first, last in itertools.pairwise(cuts)]
        sizes, levels, spreads = np.array([_level(piece) for piece in pieces]).T
        # A transient belongs to the level that follows it.
        undone = sizes[:-1] < np.maximum(_FEWEST_ROWS, _TRANSIENT * sizes[1:])
        undone[0], undone[-1] = sizes[0] < 2, undone[-1] or sizes[-1] < _FEWEST_ROWS
        if len(sizes) == 2:
            undone[0] = sizes[0] < 2 or sizes[1] < _FEWEST_ROWS
        if not undone.any():
            contrast = np.abs(np.diff(levels)) / np.maximum(_DISTINCT * np.maximum(spreads[:-1], spreads[1:]), least)
            undone = contrast <= min(1, 1.2 * contrast.min())
        if not undone.any():
            break
        cuts = [0, *np.array(cuts[1:-1])[~undone].tolist(), len(ambient)]
    return cuts


def _onset(ambient: np.ndarray, masses: np.ndarray, first: int, cut: int, last: int) -> int:
    """Where the value leaves its level before `cut` for that after it."""
    settled = ambient[(first + cut) // 2 : cut]
    old, new = np.median(settled), np.median(ambient[cut:last])
    progress = (ambient - old) / (new - old)
    halfway = cut + int(np.argmax(progress[cut:last] > 0.5))
    at_rest = progress[first:halfway] <= max(3 * scatter(settled) / abs(new - old), 0.02)
    row = first + int(np.flatnonzero(at_rest)[-1]) + 1 if at_rest.any() else cut
    return row - 1 if progress[row] < _ARRIVED else row - _has_moved(masses, row)
