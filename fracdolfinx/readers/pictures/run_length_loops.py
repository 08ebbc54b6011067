"""The compiled loop that unpacks the run-length code of Amira and Avizo."""

import numpy as np

from ..._jit import compiled

_LITERAL = 128


@compiled
def expanded(code: np.ndarray, size: int) -> np.ndarray:
    """At most `size` bytes. A count below 128 repeats the next byte, and a count of 128 + n copies the next n."""
    values, read, written = np.empty(size, np.uint8), 0, 0
    while read + 1 < len(code) and written < size:
        is_literal, count = code[read] >= _LITERAL, min(int(code[read]) % _LITERAL, size - written)
        if is_literal:
            count = min(count, len(code) - read - 1)
        for k in range(count):
            values[written + k] = code[read + 1 + k * is_literal]
        read, written = read + 1 + (count if is_literal else 1), written + count
    return values[:written]
