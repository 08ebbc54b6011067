"""The compiled loops of `multigrid` and `coarsening`.

A matrix is this rank's CSR rows (starts, columns, values). Its own columns are numbered from 0, and those of other
ranks follow them. Indices are unsigned, which spares each look-up Numba's test for a negative one. A link is a negative
entry beside the diagonal, and its strength is its share of the strongest link in its row. The sum of a row is what
ties it to the ground: its storage, and its links to Dirichlet nodes.
"""

import numpy as np

from .._jit import compiled, compiled_in_order

NO_AGGREGATE = -1
_UNDECIDED = -2
_STRONG = 0.1  # the least strength of a strong link
_WEAKEST = 0.02  # strengths below this count as alike
_GROUNDED = 5.0  # times its strongest link: the sum of a row that the smoother solves alone, and no aggregate takes
_FADING = 3.0  # times that sum, which stands in for the strongest link when strengths are compared with earlier ones
_DAMPING = 0.75  # of the Jacobi step that smooths the interpolation
_GRID = 2.0**20  # weights are multiples of its inverse, so that they add up to exactly 1 in single precision


@compiled
def renumbered(columns: np.ndarray, first: int, count: int, ghosts: np.ndarray) -> np.ndarray:
    """The local numbers of some global `columns`. This rank has `count` from the `first`, and needs the `ghosts`."""
    numbers = np.empty(len(columns), np.uint32)
    for k in range(len(columns)):
        own = columns[k] - first
        numbers[k] = own if 0 <= own < count else count + np.searchsorted(ghosts, columns[k])
    return numbers


@compiled
def split(matrix: tuple, inverse: np.ndarray, lower: tuple, upper: tuple) -> float:
    """Fill the `inverse` of the diagonal and the two strict triangles, of which the upper has the other ranks' columns.

    The diagonal takes up the rounding of the triangles, so the rows keep their sums. Returns the largest share of its
    diagonal that the links of a row add up to.
    """
    starts, columns, values = matrix
    (lower_starts, lower_columns, lower_values), (upper_starts, upper_columns, upper_values) = lower, upper
    below = above = 0
    coupling = 0.0
    for i in range(len(inverse)):
        diagonal = links = 0.0
        for k in range(starts[i], starts[i + 1]):
            j, rounded = columns[k], np.float32(values[k])
            if j == i or rounded == 0:
                diagonal += values[k]
                continue
            if j < i:
                lower_columns[below], lower_values[below] = j, rounded
                below += 1
            else:
                upper_columns[above], upper_values[above] = j, rounded
                above += 1
            diagonal += values[k] - rounded
            links += max(-values[k], 0.0)
        lower_starts[i + 1], upper_starts[i + 1], inverse[i] = below, above, 1 / diagonal
        coupling = max(coupling, links * inverse[i])
    return coupling


@compiled
def _strongest_and_sum(matrix: tuple, i: int) -> tuple[float, float]:
    starts, columns, values = matrix
    strongest = grounded = 0.0
    for k in range(starts[i], starts[i + 1]):
        strongest = max(strongest, -values[k] * (columns[k] != i))
        grounded += values[k]
    return strongest, grounded


@compiled
def strengths_of(matrix: tuple, earlier: np.ndarray, strengths: np.ndarray) -> float:
    """Fill in the strength of each entry, and return the largest factor by which one differs from the `earlier`."""
    starts, _, values = matrix
    change = 1.0
    for i in range(len(starts) - 1):
        strongest, grounded = _strongest_and_sum(matrix, i)
        scale = 1 / max(strongest, _FADING * grounded) if strongest else 0.0
        for k in range(starts[i], starts[i + 1]):
            now, before = max(-values[k] * scale, _WEAKEST), earlier[k]
            strengths[k] = now
            if max(now, before) > change * min(now, before):
                change = max(now, before) / min(now, before)
    return change


@compiled
def strong_limits(matrix: tuple) -> np.ndarray:
    """For each row, the size above which a link is strong. It is infinite in a row that needs no aggregate."""
    limits = np.empty(len(matrix[0]) - 1)
    for i in range(len(limits)):
        strongest, grounded = _strongest_and_sum(matrix, i)
        limits[i] = _STRONG * strongest if _GROUNDED * strongest > max(grounded, 0.0) else np.inf
    return limits


@compiled
def aggregate(matrix: tuple, limits: np.ndarray) -> np.ndarray:
    """Number groups of rows whose links are strong at both ends, so that no group crosses a barrier.

    A row whose neighbours are all free founds a group with them. Each other row joins its best neighbour's.
    """
    starts, columns, values = matrix
    count, made = len(limits), 0
    numbers = np.where(np.isinf(limits), NO_AGGREGATE, _UNDECIDED)
    for i in range(count):
        if numbers[i] != _UNDECIDED:
            continue
        neighbours = taken = 0
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            if j < count and -values[k] > max(limits[i], limits[j]):
                neighbours += 1
                taken += numbers[j] >= 0
        if neighbours and not taken:
            for k in range(starts[i], starts[i + 1]):
                j = columns[k]
                if j < count and -values[k] > max(limits[i], limits[j]):
                    numbers[j] = made
            numbers[i] = made
            made += 1
    founded = numbers.copy()
    for i in range(count):
        if founded[i] != _UNDECIDED:
            continue
        best = 0.0
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            if j < count and founded[j] >= 0 and -values[k] > limits[i]:
                strength = -values[k] / max(limits[i], limits[j])
                if strength > best:
                    best, numbers[i] = strength, founded[j]
        if not best:
            numbers[i] = made
            made += 1
    return numbers


@compiled
def interpolation(matrix: tuple, limits: np.ndarray, numbers: np.ndarray, out: tuple) -> None:
    """Fill the rows `out` with the constants on the aggregates, after one damped Jacobi step on the strong links.

    `numbers` has the aggregate of each column. Storage plays no part, so the rows serve many sizes of time step.
    """
    starts, columns, values = matrix
    out_starts, out_columns, weights = out
    end = 0
    for i in range(len(limits)):
        if numbers[i] != NO_AGGREGATE:
            first, strong = end, 0.0
            for k in range(starts[i], starts[i + 1]):
                strong -= values[k] * (-values[k] > limits[i])
            out_columns[first], weights[first] = numbers[i], 1.0
            end += 1
            for k in range(starts[i], starts[i + 1]):
                number = numbers[columns[k]]
                if -values[k] <= limits[i] or number == numbers[i]:
                    continue
                weight = np.rint(-_GRID * _DAMPING * values[k] / strong) / _GRID
                weights[first] -= weight
                if number == NO_AGGREGATE:
                    continue
                place = first + 1
                while place < end and out_columns[place] != number:
                    place += 1
                if place == end:
                    out_columns[end], weights[end] = number, 0.0
                    end += 1
                weights[place] += weight
        out_starts[i + 1] = end


@compiled
def triple_product(left: tuple, middle: tuple, right: tuple, added: tuple, width: int, out: tuple) -> bool:
    """Put a product of three matrices, plus a fourth, into the rows `out` of some `width`. Says if they had room.

    Each row is summed in a dense one, whose columns are listed as they are first met. Zeros keep their places.
    """
    (left_starts, left_columns, left_values), (middle_starts, middle_columns, middle_values) = left, middle
    (right_starts, right_columns, right_values), (added_starts, added_columns, added_values) = right, added
    (starts, columns, values), inner, end = out, len(right_starts) - 1, np.uint32(0)
    halfway, met, last_inner_row = np.zeros(inner), np.empty(inner, np.uint32), np.full(inner, -1, np.int32)
    row, last_row = np.zeros(width), np.full(width, -1, np.int32)
    for i in range(len(starts) - 1):
        if end + width >= len(columns):
            return False
        count = 0
        for k in range(left_starts[i], left_starts[i + 1]):
            node, weight = left_columns[k], left_values[k]
            for entry in range(middle_starts[node], middle_starts[node + 1]):
                j = middle_columns[entry]
                halfway[j] += weight * middle_values[entry]
                if last_inner_row[j] != i:
                    last_inner_row[j], met[count] = i, j
                    count += 1
        for k in range(count):
            node = met[k]
            factor, halfway[node] = halfway[node], 0.0
            for entry in range(right_starts[node], right_starts[node + 1]):
                j = right_columns[entry]
                row[j] += factor * right_values[entry]
                # A branch here would be mispredicted too often.
                columns[end], end, last_row[j] = j, np.uint32(end + (last_row[j] != i)), i
        for entry in range(added_starts[i], added_starts[i + 1]):
            j = added_columns[entry]
            row[j] += added_values[entry]
            columns[end], end, last_row[j] = j, np.uint32(end + (last_row[j] != i)), i
        starts[i + 1] = end
        for entry in range(starts[i], end):
            values[entry], row[columns[entry]] = row[columns[entry]], 0.0
    return True


@compiled_in_order
def smooth_forward(lower: tuple, inverse: np.ndarray, rhs: np.ndarray, x: np.ndarray) -> None:
    """A Gauss-Seidel sweep from x = 0. `inverse` is that of the diagonal."""
    starts, columns, values = lower
    for i in range(len(inverse)):
        rest = rhs[i]
        for k in range(starts[i], starts[i + 1]):
            rest -= values[k] * x[columns[k]]
        x[i] = rest * inverse[i]


@compiled
def multiply(matrix: tuple, factor: float, x: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the product of a `matrix` and `x`, times a `factor`."""
    starts, columns, values = matrix
    for i in range(len(out)):
        product = 0.0
        for k in range(starts[i], starts[i + 1]):
            product += values[k] * x[columns[k]]
        out[i] = factor * product


@compiled
def add_transposed(matrix: tuple, x: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` the product of the transposed `matrix` and `x`."""
    starts, columns, values = matrix
    for i in range(len(x)):
        factor = x[i]
        for k in range(starts[i], starts[i + 1]):
            out[columns[k]] += values[k] * factor


@compiled_in_order
def smooth_backward(lower: tuple, upper: tuple, inverse: np.ndarray, rhs: np.ndarray, x: np.ndarray) -> None:
    """A Gauss-Seidel sweep from the last row to the first."""
    (lower_starts, lower_columns, lower_values), (starts, columns, values) = lower, upper
    for step in range(len(inverse)):
        i = np.uint32(len(inverse) - 1 - step)
        rest = rhs[i]
        for k in range(lower_starts[i], lower_starts[i + 1]):
            rest -= lower_values[k] * x[lower_columns[k]]
        # The value that was found last is used last, so that the processor does not wait for it.
        entry = starts[i + 1]
        while entry > starts[i]:
            entry = np.uint32(entry - 1)
            rest -= values[entry] * x[columns[entry]]
        x[i] = rest * inverse[i]
