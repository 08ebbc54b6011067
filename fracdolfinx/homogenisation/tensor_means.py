"""Means of symmetric tensors."""

import numpy as np

_SINGULAR = 1e-14  # of the largest eigenvalue


def _power(tensor: np.ndarray, exponent: float) -> np.ndarray:
    """A power of a positive semi-definite tensor, which leaves its null space alone."""
    values, directions = np.linalg.eigh(tensor)
    kept = values > _SINGULAR * values[-1]
    return (directions[:, kept] * values[kept] ** exponent) @ directions[:, kept].T


def geometric_mean(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """U^(1/2) (U^(-1/2) L U^(-1/2))^(1/2) U^(1/2), for positive semi-definite L that is at most U."""
    if not np.triu([lower, upper], 1).any():
        return np.sqrt(lower) * np.sqrt(upper)
    root, inverse = _power(upper, 0.5), _power(upper, -0.5)
    is_open = np.diag(lower) > 0
    return root @ _power(inverse @ lower @ inverse, 0.5) @ root * np.outer(is_open, is_open)
