"""The compiled loops that join the points of a network into aggregates. `network_loops` describes the arrays."""

import numpy as np

from .._jit import compiled
from .network_loops import links_around, values_around


@compiled
def strongest_links(grid: tuple, out: np.ndarray) -> None:
    """Raise `out` (2, places) to each point's best conductance."""
    links, (sz, sy, sx), strides, (first, end) = grid
    for colour in range(2):
        a, b, c, d, e, f = links_around(links, strides, colour, first, end)
        best = out[colour, first:end]
        for k in range(end - first):
            best[k] = max(best[k], sz * max(a[k], b[k]), sy * max(c[k], d[k]), sx * max(e[k], f[k]))


@compiled
def _root(parents: np.ndarray, i: int) -> int:
    while parents[i & 1, i >> 1] != i:
        i = parents[i & 1, i >> 1]
    return i


@compiled
def aggregate(
    grid: tuple,
    origin: int,
    blocks: tuple,
    strongest: np.ndarray,
    strength: float,
    copies: np.ndarray,
    joins: np.ndarray,
) -> tuple:
    """Join the points of each block that strong links connect. `blocks` numbers the layers along each axis.

    `copies` are the flat indices of further points, and `joins` (2, n) those of further pairs to be joined.

    Gives each point's aggregate (2, places), and the flat index of each one's first point. Aggregate 0 has the points
    without links.
    """
    links, scales, strides, _ = grid
    bz, by, bx = blocks
    numbers, count = np.zeros(strongest.shape, np.int32), 1
    for z in range(len(bz)):
        for y in range(len(by)):
            row = origin + z * strides[0] + y * strides[1]
            in_z, in_y = z > 0 and bz[z] == bz[z - 1], y > 0 and by[y] == by[y - 1]
            for x in range(len(bx)):
                i = row + x
                best = strongest[i & 1, i >> 1]
                if best == 0:
                    continue
                root, count = i, count + 1
                numbers[i & 1, i >> 1] = i
                inside = (in_z, in_y, x > 0 and bx[x] == bx[x - 1])
                for axis in range(3):
                    j = i - strides[axis]
                    link = scales[axis] * links[j & 1, axis, j >> 1]
                    is_strong = inside[axis] and link > strength * max(best, strongest[j & 1, j >> 1])
                    other = _root(numbers, j) if is_strong else root
                    if other != root:
                        root, joined, count = min(root, other), max(root, other), count - 1
                        numbers[joined & 1, joined >> 1] = root
    for i in copies:
        numbers[i & 1, i >> 1] = i
    count += len(copies)
    for k in range(joins.shape[1]):
        root, other = _root(numbers, joins[0, k]), _root(numbers, joins[1, k])
        if other != root:
            joined, count = max(root, other), count - 1
            numbers[joined & 1, joined >> 1] = min(root, other)
    firsts, count = np.full(count, origin), 1
    # A parent comes before its children, and so has its number already.
    for i in range(numbers.size):
        parent = numbers[i & 1, i >> 1]
        if parent == i and i > 0:
            numbers[i & 1, i >> 1], firsts[count], count = count, i, count + 1
        elif parent:
            numbers[i & 1, i >> 1] = numbers[parent & 1, parent >> 1]
    return numbers, firsts


@compiled
def coarse_links(grid: tuple, numbers: np.ndarray, count: int, room: int) -> tuple:
    """The links between the `count` aggregates: their two ends, their conductances, and how many there are.

    Along each axis, an aggregate's links to its first partner are summed in a place of their own. The others are listed
    after those, as far as there is `room`.
    """
    links, scales, strides, (first, end) = grid
    ends, conductances, used = np.zeros((2, 3 * count + room), np.int32), np.zeros(3 * count + room), 3 * count
    for colour in range(2):
        around = links_around(links, strides, colour, first, end)
        own = numbers[colour, first:end]
        others = values_around(numbers[1 - colour], numbers.shape[1], strides, colour, first, end)
        for axis in range(3):
            link, ahead = around[2 * axis], others[2 * axis]
            for k in range(end - first):
                if (own[k] == ahead[k]) | (link[k] == 0):
                    continue
                place = 3 * own[k] + axis
                if ends[1, place] != ahead[k] and conductances[place] > 0:
                    place, used = used, used + 1
                if place < len(conductances):
                    ends[0, place], ends[1, place] = own[k], ahead[k]
                    conductances[place] += scales[axis] * link[k]
    return ends, conductances, used
