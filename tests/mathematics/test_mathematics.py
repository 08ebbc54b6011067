import math

import mpmath
import numpy as np
import pytest

import fracdolfinx as fd
from fracdolfinx.kernels.kernel import Power
from fracdolfinx.kernels.spectrum import Spectrum
from fracdolfinx.mathematics.contour import talbot
from fracdolfinx.stepping.grunwald import weights
from fracdolfinx.stepping.wsgl_history import CompressedHistory


def test_the_contour_inverts_known_transforms():
    t = np.array([1e-6, 1.0, 3.0])
    s, w = talbot(t)
    assert np.allclose((w / (s + 1)).sum(axis=1).real, np.exp(-t), rtol=1e-10)
    assert np.allclose((w * s**-0.3).sum(axis=1).real, t**-0.7 / math.gamma(0.3), rtol=1e-9)


@pytest.mark.parametrize("a", [0.001, 0.1, 0.5, 0.99])
def test_modes_reproduce_a_power(a):
    modes = Power(a).modes(1e-13, 1e10)
    assert max(abs(modes(s) / s**a - 1) for s in np.logspace(-7, 4, 30) * np.exp(1j)) < 1e-4


def test_fitted_modes_reproduce_a_tensor_off_the_sampled_axis():
    def kernel(s):
        return np.multiply.outer(1 / (1 + s**-0.6), [[2, -1], [-1, 1]]) + np.multiply.outer(s**0.2, np.eye(2))

    frequencies = np.logspace(-12, 8, 101)
    fitted = Spectrum(frequencies, kernel(1j * frequencies))
    for s in np.logspace(-10, 6, 20):
        assert np.abs(fitted(s) - kernel(s)).max() < 1e-5 * np.abs(kernel(s)).max()


@pytest.mark.parametrize("a", [0.05, 0.5, 0.95])
def test_compressed_history_is_the_convolution(a):
    count = 20_000
    values, history = np.sqrt(np.arange(1, count + 1.0)), CompressedHistory(a, True, 1, 10**6)
    for value in values[:-1]:
        history.push(value)
    w = weights(a, count, True)
    assert history.past()[0] + w[0] * values[-1] == pytest.approx(w[::-1] @ values, rel=2e-8)
    assert w[::-1] @ values == pytest.approx(
        math.gamma(1.5) / math.gamma(1.5 - a) * (count - 0.5) ** (0.5 - a), rel=1e-5
    )


@pytest.mark.parametrize(
    ("model", "orders", "t", "expected"),
    [
        ("riemann-liouville", (0.5, 1), 1, (0.8213968869, 0.9819775189, 0.9927924116)),
        ("riemann-liouville", (0.5, 1), 1e4, (0.5541636921, 0.5812454892, 0.8324984326)),
        ("riemann-liouville", (0.1, 1), 1e4, (0.5002673942, 0.5004010908, 0.8001767338)),
        ("riemann-liouville", (0.2, 0.8), 1, (0.8223555710, 0.9821980417, 0.9928807877)),
        ("riemann-liouville", (0.8, 0.2), 1, (0.8312950286, 0.9924737979, 0.9969891370)),
        ("caputo", (0.5, 1), 1, (0.8225837657, 0.9838756168, 0.9935510532)),
        ("caputo", (0.5, 1), 1e4, (0.8225806757, 0.9838710136, 0.9935484134)),
    ],
)
def test_the_laminate_meets_a_40_digit_inversion(model, orders, t, expected):
    stack = {"interfaces": [0, 0.375, 0.625, 1], "diffusivities": [1, 10, 1], "orders": [orders[1], *orders]}
    assert fd.exact.layered([0.25, 0.375, 0.45], t, initial=1, jump=1, model=model, **stack) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize(("ends", "wave"), [(None, np.cos), ((None, None), np.cos), ((0, 0), np.sin)])
def test_a_wave_through_equal_layers_relaxes_as_mittag_leffler(ends, wave):
    x, z = np.linspace(0, 1, 9), mpmath.mpf(0.1) * 4 * mpmath.pi**2 * mpmath.mpf(0.3) ** 0.6
    decay = float(mpmath.nsum(lambda k: (-z) ** k * mpmath.rgamma(0.6 * k + 1), [0, 150]))
    stack = {"interfaces": [0, 0.1, 0.45, 0.5, 1], "diffusivities": 0.2, "capacities": 2, "orders": 0.6, "ends": ends}
    assert fd.exact.layered(x, 0.3, initial=lambda x: wave(2 * np.pi * x), **stack) == pytest.approx(
        decay * wave(2 * np.pi * x), abs=1e-8
    )
