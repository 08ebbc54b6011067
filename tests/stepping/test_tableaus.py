"""The tableaus meet the order conditions, and their estimates bound the errors that they stand for."""

import numpy as np
import pytest

from fracdolfinx.stepping.tableaus import AFTER_JUMP, AFTER_KINK, FOURTH_ORDER, SECOND_ORDER

SHARES = np.linspace(0, 1, 21)


def stages(tableau, z):
    return np.linalg.solve(np.eye(len(tableau.matrix)) - z * tableau.matrix, np.ones(len(tableau.matrix)))


@pytest.mark.parametrize(("tableau", "count"), [(FOURTH_ORDER, 8), (AFTER_JUMP, 8), (SECOND_ORDER, 2)])
def test_the_order_conditions_and_l_stability(tableau, count):
    A, c = tableau.matrix, tableau.shares
    trees = np.array([c**0, c, c**2, A @ c, c**3, c * (A @ c), A @ c**2, A @ A @ c])
    assert (trees @ A[-1])[:count] == pytest.approx(1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])[:count], rel=1e-12)
    assert max(abs(stages(tableau, 1j * y)[-1]) for y in np.geomspace(0.01, 1e4, 200)) <= 1 + 1e-12
    assert abs(stages(tableau, -1e8)[-1]) < 1e-6


@pytest.mark.parametrize("z", [-0.1, -1, -3, -100, 0.3, 0.3j, 1j])
def test_the_estimate_bounds_the_interpolation_of_an_exponential(z):
    values = stages(FOURTH_ORDER, z)
    errors = [FOURTH_ORDER.interpolation(share) @ values - np.exp(z * share) for share in SHARES]
    assert np.abs(errors).max() < 2.5 * abs(FOURTH_ORDER.estimate @ values)


@pytest.mark.parametrize("power", [0.5, 0.9, 1.2, 1.7])
def test_the_estimate_after_a_kink_bounds_the_interpolation_of_a_power(power):
    values = AFTER_KINK.shares**power
    errors = [AFTER_KINK.interpolation(share) @ values - share**power for share in SHARES]
    assert np.abs(errors).max() < abs(AFTER_KINK.estimate @ values)
