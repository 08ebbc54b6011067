"""The compiled loops of a resistor network on a grid whose points are coloured as a chessboard is.

Every stride of the grid is odd, so a point's colour is the parity of its flat index i, and its place in that colour's
array is i // 2. Its six neighbours then lie at fixed offsets in the other colour's array, and the loops vectorise.
`links`[colour, axis] holds the conductance from each point to the next along the axis, in units of `scales`[axis].
Each array has a margin of zeros at both ends, and `span` is the first and the end place between those.
"""

import numpy as np

from .._jit import compiled, compiled_in_order

_CHUNK = 2048  # places, whose flows stay in the cache


@compiled
def _links_around(links: np.ndarray, strides: tuple, colour: int, first: int, end: int) -> tuple:
    """The links ahead of and behind the points from `first` to `end`, along each axis in turn."""
    own, other = links[colour], links[1 - colour]
    z, y, x = colour - (strides[0] + 1) // 2, colour - (strides[1] + 1) // 2, colour - 1
    return (
        own[0, first:end], other[0, first + z : end + z],
        own[1, first:end], other[1, first + y : end + y],
        own[2, first:end], other[2, first + x : end + x],
    )  # fmt: skip


@compiled
def _values_around(values: np.ndarray, strides: tuple, colour: int, first: int, end: int) -> tuple:
    """The other colour's `values` at the far ends of those links."""
    z, y = colour + strides[0] // 2, colour + strides[1] // 2
    return (
        values[first + z : end + z], values[first + z - strides[0] : end + z - strides[0]],
        values[first + y : end + y], values[first + y - strides[1] : end + y - strides[1]],
        values[first + colour : end + colour], values[first + colour - 1 : end + colour - 1],
    )  # fmt: skip


@compiled
def relax(grid: tuple, colour: int, ground: np.ndarray, others: np.ndarray, load: np.ndarray, out: np.ndarray) -> None:
    """The values of one colour that balance their `load`, given the `others`. A point without links gets 0."""
    links, (sz, sy, sx), strides, (first, end) = grid
    a, b, c, d, e, f = _links_around(links, strides, colour, first, end)
    A, B, C, D, E, F = _values_around(others, strides, colour, first, end)
    ground, load, out = ground[first:end], load[first:end], out[first:end]
    for k in range(end - first):
        ak, bk, ck, dk, ek, fk = sz * a[k], sz * b[k], sy * c[k], sy * d[k], sx * e[k], sx * f[k]
        diagonal = ground[k] + ak + bk + ck + dk + ek + fk
        pulled = load[k] + ak * A[k] + bk * B[k] + ck * C[k] + dk * D[k] + ek * E[k] + fk * F[k]
        out[k] = pulled / diagonal if diagonal > 0 else 0.0


@compiled_in_order
def outflow(
    grid: tuple, colour: int, ground: np.ndarray, others: np.ndarray, own: np.ndarray, rises: tuple, out: np.ndarray
) -> None:
    """The net flow out of each point of one colour, to `out`, which begins at the first place of the span.

    `rises` are added to the difference along each axis. Differences come first, so a high contrast loses no digits.
    """
    links, (sz, sy, sx), strides, (first, end) = grid
    a, b, c, d, e, f = _links_around(links, strides, colour, first, end)
    A, B, C, D, E, F = _values_around(others, strides, colour, first, end)
    ground, own, (rz, ry, rx) = ground[first:end], own[first:end], rises
    for k in range(end - first):
        u = own[k]
        along_z = a[k] * (u - A[k] - rz) + b[k] * (u - B[k] + rz)
        along_y = c[k] * (u - C[k] - ry) + d[k] * (u - D[k] + ry)
        along_x = e[k] * (u - E[k] - rx) + f[k] * (u - F[k] + rx)
        out[k] = ground[k] * u + sz * along_z + sy * along_y + sx * along_x


@compiled
def restrict(
    grid: tuple, ground: np.ndarray, reds: np.ndarray, zeros: np.ndarray, numbers: np.ndarray, sums: np.ndarray
) -> None:
    """Add what the `reds` send into the black points to the `sums` over the aggregates that `numbers` gives those."""
    links, scales, strides, (first, end) = grid
    flows = np.empty(_CHUNK)
    for start in range(first, end, _CHUNK):
        stop = min(start + _CHUNK, end)
        outflow((links, scales, strides, (start, stop)), np.int64(1), ground, reds, zeros, (0.0, 0.0, 0.0), flows)
        owners = numbers[start:stop]
        for k in range(stop - start):
            sums[np.uint32(owners[k])] -= flows[k]


@compiled
def prolong(numbers: np.ndarray, coarse: np.ndarray, values: np.ndarray) -> None:
    """Add to each of the `values` that of its aggregate."""
    for k in range(len(values)):
        values[k] += coarse[np.uint32(numbers[k])]


@compiled
def put(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """out[places] = values, without NumPy's checks of the indices."""
    for k in range(len(values)):
        out[np.uint64(places[k])] = values[k]


@compiled
def _sum(values: np.ndarray) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@compiled_in_order
def energy(grid: tuple, first_field: np.ndarray, first_rises: tuple, field: np.ndarray, rises: tuple) -> float:
    """The sum over the links of the conductance times the rises of two fields, which are (2, places)."""
    links, scales, strides, (first, end) = grid
    total, terms = 0.0, np.empty(_CHUNK)
    for colour in range(2):
        around = _links_around(links, strides, colour, first, end)
        u, v = first_field[colour, first:end], field[colour, first:end]
        U = _values_around(first_field[1 - colour], strides, colour, first, end)
        V = _values_around(field[1 - colour], strides, colour, first, end)
        for axis in range(3):
            link, u_ahead, v_ahead, p, q = around[2 * axis], U[2 * axis], V[2 * axis], first_rises[axis], rises[axis]
            for start in range(0, end - first, _CHUNK):
                for k in range(min(_CHUNK, end - first - start)):
                    at = np.uint64(start + k)
                    terms[k] = link[at] * (u_ahead[at] - u[at] + p) * (v_ahead[at] - v[at] + q)
                total += scales[axis] * _sum(terms[: end - first - start])
    return total


@compiled
def strongest_links(grid: tuple, out: np.ndarray) -> None:
    """Raise `out` (2, places) to each point's best conductance."""
    links, (sz, sy, sx), strides, (first, end) = grid
    for colour in range(2):
        a, b, c, d, e, f = _links_around(links, strides, colour, first, end)
        best = out[colour, first:end]
        for k in range(end - first):
            best[k] = max(best[k], sz * max(a[k], b[k]), sy * max(c[k], d[k]), sx * max(e[k], f[k]))


@compiled
def _root(parents: np.ndarray, i: int) -> int:
    while parents[i & 1, i >> 1] != i:
        i = parents[i & 1, i >> 1]
    return i


@compiled
def aggregate(grid: tuple, origin: int, blocks: tuple, strongest: np.ndarray, strength: float) -> tuple:
    """Join the points of each block that strong links connect. `blocks` numbers the layers along each axis.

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
        around = _links_around(links, strides, colour, first, end)
        own, others = numbers[colour, first:end], _values_around(numbers[1 - colour], strides, colour, first, end)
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
