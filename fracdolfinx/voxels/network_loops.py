"""The compiled loops of a resistor network on a grid whose points are coloured as a chessboard is.

Every stride of the grid is odd, so a point's colour is the parity of its flat index i, and its place in that colour's
array is i // 2. Its six neighbours then lie at fixed offsets in the other colour's array, and the loops vectorise.
`links`[colour, axis] holds the conductance from each point to the next along the axis, in units of `scales`[axis].
Each array has a margin of zeros at both ends, and `span` is the first and the end place between those.

The loops take a chunk of places at a time. A value for each point is given as (dense, places, values): an array that
may be empty, plus some values at ascending places. So what lies only on the faces costs no memory.
"""

import numpy as np

from .._jit import compiled, compiled_in_order

CHUNK = 4096  # places, whose values stay in the cache
SPARE_SUMS = 8
"""The room that `through_reds` needs after the values of the aggregates."""
PRODUCT, RESTRICT, SMOOTH = range(3)
"""What `through_reds` does at the black points."""
_ZEROS = np.zeros(CHUNK)
_RED, _BLACK = np.int64(0), np.int64(1)


@compiled
def links_around(links: np.ndarray, strides: tuple, colour: int, first: int, end: int) -> tuple:
    """The links ahead of and behind the points from `first` to `end`, along each axis in turn."""
    own, other = links[colour], links[1 - colour]
    z, y, x = colour - (strides[0] + 1) // 2, colour - (strides[1] + 1) // 2, colour - 1
    return (
        own[0, first:end], other[0, first + z : end + z],
        own[1, first:end], other[1, first + y : end + y],
        own[2, first:end], other[2, first + x : end + x],
    )  # fmt: skip


@compiled
def values_around(values: np.ndarray, period: int, strides: tuple, colour: int, first: int, end: int) -> tuple:
    """The other colour's `values` at the far ends of those links. A place is stored at its remainder by `period`."""
    z, y, x, count = first + colour + strides[0] // 2, first + colour + strides[1] // 2, first + colour, end - first
    a, c, e = z % period, y % period, x % period
    b, d, f = (z - strides[0]) % period, (y - strides[1]) % period, (x - 1) % period
    return (
        values[a : a + count], values[b : b + count],
        values[c : c + count], values[d : d + count],
        values[e : e + count], values[f : f + count],
    )  # fmt: skip


@compiled
def _spread(given: tuple, start: int, stop: int, out: np.ndarray) -> np.ndarray:
    """The `given` values of one chunk. If they are not in one array already, they are put into `out`."""
    dense, places, values = given
    out, dense = out[: stop - start], dense[start:stop]
    first, end = np.searchsorted(places, start), np.searchsorted(places, stop)
    if first == end:
        return dense if len(dense) else _ZEROS[: stop - start]
    for k in range(len(dense)):
        out[k] = dense[k]
    out[len(dense) :] = 0
    for j in range(first, end):
        out[places[j] - start] += values[j]
    return out


@compiled
def _balance(
    grid: tuple, colour: int, start: int, ground: np.ndarray, others: tuple, load: np.ndarray, out: np.ndarray
) -> None:
    """The values of one chunk that balance their `load`. A point without links gets 0."""
    links, (sz, sy, sx), strides, _ = grid
    a, b, c, d, e, f = links_around(links, strides, colour, start, start + len(load))
    A, B, C, D, E, F = values_around(others[0], others[1], strides, colour, start, start + len(load))
    for k in range(len(load)):
        ak, bk, ck, dk, ek, fk = float(a[k]), float(b[k]), float(c[k]), float(d[k]), float(e[k]), float(f[k])
        diagonal = ground[k] + sz * (ak + bk) + sy * (ck + dk) + sx * (ek + fk)
        pulled = load[k] + sz * (ak * A[k] + bk * B[k]) + sy * (ck * C[k] + dk * D[k]) + sx * (ek * E[k] + fk * F[k])
        out[k] = pulled / diagonal if diagonal > 0 else 0.0


@compiled
def _balance_alone(grid: tuple, colour: int, start: int, ground: np.ndarray, load: np.ndarray, out: np.ndarray) -> None:
    """Balance the points of one colour, where the other colour's values are 0."""
    links, (sz, sy, sx), strides, _ = grid
    a, b, c, d, e, f = links_around(links, strides, colour, start, start + len(load))
    for k in range(len(load)):
        ak, bk, ck, dk, ek, fk = float(a[k]), float(b[k]), float(c[k]), float(d[k]), float(e[k]), float(f[k])
        diagonal = ground[k] + sz * (ak + bk) + sy * (ck + dk) + sx * (ek + fk)
        out[k] = load[k] / diagonal if diagonal > 0 else 0.0


@compiled_in_order
def _flows(
    grid: tuple,
    colour: int,
    start: int,
    ground: np.ndarray,
    others: tuple,
    own: np.ndarray,
    rises: tuple,
    out: np.ndarray,
) -> None:
    """The net flow out of the points of one chunk. Differences come first, so a high contrast loses no digits."""
    links, (sz, sy, sx), strides, _ = grid
    a, b, c, d, e, f = links_around(links, strides, colour, start, start + len(ground))
    A, B, C, D, E, F = values_around(others[0], others[1], strides, colour, start, start + len(ground))
    rz, ry, rx = rises
    for k in range(len(ground)):
        u = own[k]
        along_z = a[k] * (u - A[k] - rz) + b[k] * (u - B[k] + rz)
        along_y = c[k] * (u - C[k] - ry) + d[k] * (u - D[k] + ry)
        along_x = e[k] * (u - E[k] - rx) + f[k] * (u - F[k] + rx)
        out[k] = ground[k] * u + sz * along_z + sy * along_y + sx * along_x


@compiled
def smooth(grid: tuple, colour: int, ground: tuple, others: tuple, load: tuple, out: np.ndarray) -> None:
    """The values of one colour that balance their `load`, given the `others` as (array, period), or none."""
    (first, end), room = grid[3], np.empty((2, CHUNK))
    for start in range(first, end, CHUNK):
        stop = min(start + CHUNK, end)
        grounds, loads = _spread(ground, start, stop, room[0]), _spread(load, start, stop, room[1])
        if len(others[0]):
            _balance(grid, colour, start, grounds, others, loads, out[start:stop])
        else:
            _balance_alone(grid, colour, start, grounds, loads, out[start:stop])


@compiled
def outflow(
    grid: tuple, colour: int, others: tuple, own: tuple, rises: tuple, base: tuple, factor: float, out: np.ndarray
) -> None:
    """`base`, which may be in `out`, plus `factor` times the net flow along the links out of each point of one colour.

    `rises` are added to the difference along each axis.
    """
    (first, end), flows, room = grid[3], np.empty(CHUNK), np.empty((2, CHUNK))
    for start in range(first, end, CHUNK):
        stop = min(start + CHUNK, end)
        _flows(grid, colour, start, _ZEROS[: stop - start], others, _spread(own, start, stop, room[0]), rises, flows)
        bases, chunk = _spread(base, start, stop, room[1]), out[start:stop]
        for k in range(stop - start):
            flows[k] = bases[k] + factor * flows[k]
        for k in range(stop - start):
            chunk[k] = flows[k]


@compiled
def _set_reds(
    grid: tuple,
    start: int,
    ground: tuple,
    blacks: tuple,
    inflow: tuple,
    ring: np.ndarray,
    room: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Relax one chunk of red points into the `ring`, and keep their values at the places of the `inflow`."""
    stop, period, places = min(start + CHUNK, grid[3][1]), len(ring) - 2 * CHUNK, inflow[1]
    reds = ring[start % period :]
    grounds, loads = _spread(ground, start, stop, room[0]), _spread(inflow, start, stop, room[1])
    _balance(grid, _RED, start, grounds, blacks, loads, reds)
    for j in range(np.searchsorted(places, start), np.searchsorted(places, stop)):
        kept[j] = reds[places[j] - start]
    # The ring's first chunk stands after its last as well, so that any chunk can be read in one piece.
    for at in range(start % period, min(start % period + stop - start, CHUNK)):
        ring[period + at] = ring[at]
    for at in range(period, start % period + stop - start):
        ring[at - period] = ring[at]


@compiled
def through_reds(
    grid: tuple,
    task: int,
    grounds: tuple,
    blacks: tuple,
    inflow: tuple,
    rings: tuple,
    load: tuple,
    coarse: tuple,
    out: np.ndarray,
) -> np.ndarray:
    """Relax the red points and use them at the black ones, in one pass over the memory.

    The reds run one layer ahead of the blacks, and are kept only in a ring. `rings` are that array and a read-only
    view of it. `inflow` is the reds' load, and the reds at its places are returned. `coarse` is the aggregate
    of each black point, and a value for each aggregate.

    - PRODUCT gives `out` the net flow out of the `blacks`.
    - RESTRICT smooths the blacks for their `load` from zero, and adds what the reds send back to the aggregates.
    - SMOOTH adds the aggregates' values to the blacks, and smooths the blacks after the reds.

    For the last two, `out` is the array of the `blacks`.
    """
    (first, end), lag, (numbers, values) = grid[3], (grid[2][0] + 1) // 2, coarse
    reds = rings[1], len(rings[0]) - 2 * CHUNK
    room, kept, level = np.empty((2, CHUNK)), np.empty(len(inflow[1])), (0.0, 0.0, 0.0)
    # Three fronts move through the places: the blacks that are prepared, the reds, and the blacks that are finished.
    prepared = end if task == PRODUCT else first
    smoothed = first
    for start in range(first, end, CHUNK):
        while smoothed < min(start + CHUNK + lag, end):
            while prepared < min(smoothed + CHUNK + lag, end):
                stop = min(prepared + CHUNK, end)
                if task == RESTRICT:
                    ground, loads = _spread(grounds[1], prepared, stop, room[0]), _spread(load, prepared, stop, room[1])
                    _balance_alone(grid, _BLACK, prepared, ground, loads, out[prepared:stop])
                else:
                    _prolong(numbers[prepared:stop], values, out[prepared:stop])
                prepared = stop
            _set_reds(grid, smoothed, grounds[0], (blacks[0], len(out)), inflow, rings[0], room, kept)
            smoothed += CHUNK
        stop = min(start + CHUNK, end)
        if task == RESTRICT:
            _add_inflows(grid, start, reds, numbers[start:stop], room[0], values)
            continue
        ground = _spread(grounds[1], start, stop, room[0])
        if task == PRODUCT:
            _flows(grid, _BLACK, start, ground, reds, _spread(blacks, start, stop, room[1]), level, out[start:stop])
        else:
            _balance(grid, _BLACK, start, ground, reds, _spread(load, start, stop, room[1]), out[start:stop])
    return kept


@compiled
def _prolong(numbers: np.ndarray, coarse: np.ndarray, values: np.ndarray) -> None:
    """Add to each of the `values` that of its aggregate."""
    for k in range(len(values)):
        values[k] += coarse[np.uint32(numbers[k])]


@compiled
def _add_inflows(grid: tuple, start: int, reds: tuple, numbers: np.ndarray, room: np.ndarray, sums: np.ndarray) -> None:
    """Add what the `reds` send into one chunk of black points to the `sums` of the aggregates with their `numbers`."""
    links, (sz, sy, sx), strides, _ = grid
    a, b, c, d, e, f = links_around(links, strides, _BLACK, start, start + len(numbers))
    A, B, C, D, E, F = values_around(reds[0], reds[1], strides, _BLACK, start, start + len(numbers))
    for k in range(len(numbers)):
        room[k] = sz * (a[k] * A[k] + b[k] * B[k]) + sy * (c[k] * C[k] + d[k] * D[k]) + sx * (e[k] * E[k] + f[k] * F[k])
    for k in range(len(numbers)):
        # Each update of one sum waits for the last, so the many points without links take turns at the spare ones.
        spare = (numbers[k] == 0) * (len(sums) - 1 - (k & (SPARE_SUMS - 1)))
        sums[np.uint32(numbers[k] + spare)] += room[k]


@compiled
def put(values: np.ndarray, places: np.ndarray, factor: float, out: np.ndarray) -> None:
    """Set out[places] = factor * values, without NumPy's checks of the indices."""
    for k in range(len(values)):
        out[np.uint32(places[k])] = factor * values[k]


@compiled
def take(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Set out[:] = values[places], without NumPy's checks of the indices."""
    for k in range(len(out)):
        out[k] = values[np.uint32(places[k])]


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
    total, terms = 0.0, np.empty(CHUNK)
    for colour in range(2):
        around = links_around(links, strides, colour, first, end)
        u, v = first_field[colour, first:end], field[colour, first:end]
        U = values_around(first_field[1 - colour], field.shape[1], strides, colour, first, end)
        V = values_around(field[1 - colour], field.shape[1], strides, colour, first, end)
        for axis in range(3):
            link, u_ahead, v_ahead, p, q = around[2 * axis], U[2 * axis], V[2 * axis], first_rises[axis], rises[axis]
            for start in range(0, end - first, CHUNK):
                for k in range(min(CHUNK, end - first - start)):
                    at = np.uint64(start + k)
                    terms[k] = link[at] * (u_ahead[at] - u[at] + p) * (v_ahead[at] - v[at] + q)
                total += scales[axis] * _sum(terms[: end - first - start])
    return total
