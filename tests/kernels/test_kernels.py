"""The named kernels against closed forms, and the fitter against seeded series and measured curves."""

import math
import pickle

import dolfinx
import numpy as np
import pytest
import ufl
from form_cases import bar
from helpers import slow

import fracdolfinx as fd
from fracdolfinx.kernels import Power, Prony, Zener, fit
from fracdolfinx.kernels.materials import as_kernel
from fracdolfinx.kernels.spectrum import Spectrum

TIMES = np.geomspace(1e-3, 1e4, 80)
LIQUID, SOLID = (Prony(long_term, [1, 2, 3], [0.03, 2, 50]) for long_term in (0, 1))


def test_relaxation_and_creep_meet_their_closed_forms():
    expected = [100, 97.98560, 82.39982, 70.87238, 70.05392]
    assert Zener(70, 100, 1, 0.6).relaxation([0, 0.01, 1, 100, 1e4]) == pytest.approx(expected, rel=1e-7)
    assert Zener(70, 100, 2, 0.6).creep([0, 0.1, 10]) == pytest.approx([0.01, 0.0105078173, 0.0131961231], rel=1e-8)
    assert Power(0.5).relaxation([0, 1]) == pytest.approx([math.inf, 1 / math.sqrt(math.pi)])
    assert Zener(0, 2, 3).creep(6.0) == pytest.approx(1.5)
    assert (1 * SOLID + 0.5).relaxation(TIMES) == pytest.approx(SOLID.relaxation(TIMES) + 0.5, rel=1e-9)
    assert fd.Relaxation(0.4, 2.0).relaxation(2.0) == pytest.approx(1 - 0.4 / math.e)


def test_kernels_are_values():
    assert 2 * Power(0.5) + SOLID == Prony(1.0, (1, 2, 3), np.array([0.03, 2, 50])) + Power(0.5) * np.float64(2)
    assert sum([Power(1), Power(1)]) == 2 * Power(1) != Power(1)
    assert len({Zener(1, 2, 3), Zener(1.0, 2.0, 3.0, 1.0), pickle.loads(pickle.dumps(Zener(1, 2, 3))), SOLID}) == 2
    assert len(SOLID.modes(1.0, 2.0).rates) == 3


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Power(1.5), "between -1 and 1"),
        (lambda: Prony(1, [1, 2], [1]), "one modulus for each time"),
        (lambda: Prony(1, [-1], [1]), "no negative modulus"),
        (lambda: Prony(1, [np.nan], [1]), "finite"),
        (lambda: Zener(0, 0, 1), "both 0"),
        (lambda: -1 * SOLID, "above 0"),
        (lambda: SOLID + fd.Phase(np.eye(2)).flux_kernel, "shapes"),
        (lambda: (Power(1) + Power(-1)).creep(1.0), "oscillate"),
        (lambda: fd.Relaxation(0.5, 1.0).prony(1, 10), "rises with s"),
        (lambda: fit(times=[1, 2], modulus=[1, 2]), "Pass `times`"),
        (lambda: fit(times=[1, 2], relaxation=[1, 0]), "above 0"),
        (lambda: fit(times=[1, 2], creep=[1, 2j]), "real numbers"),
        (lambda: as_kernel("law", lambda s: np.exp(s**0.5) / np.exp(s**0.5)).modes(1e-2, 1e12), "not finite"),
    ],
)
def test_what_is_no_kernel_is_refused(make, cause):
    with pytest.raises(fd.InputError, match=cause):
        make()


@pytest.mark.parametrize("kernel", [Zener(70, 100, 2, 0.6), Zener(0, 1, 1, 0.8), Power(0.5), Power(1), LIQUID])
def test_a_prony_series_holds_between_its_times(kernel):
    series, t = kernel.prony(1e-3, 1e3), np.geomspace(1e-3, 1e3, 997)
    assert series(1j / t) == pytest.approx(kernel(1j / t), rel=1e-4)
    assert series.creep(t) == pytest.approx(kernel.creep(t), rel=2e-4)
    assert len(series.times) <= 22


@pytest.mark.parametrize("kernel", [LIQUID, SOLID])
def test_each_kind_of_curve_gives_its_series_back(kernel):
    curves = [{"frequencies": TIMES, "modulus": kernel(1j * TIMES)}, {"times": TIMES, "creep": kernel.creep(TIMES)}]
    for curve in [*curves, {"times": TIMES[:50], "relaxation": kernel.relaxation(TIMES[:50])}]:
        series = fit(**curve)
        assert series.misfit < 2e-5
        assert series.relaxation(TIMES[:50]) == pytest.approx(kernel.relaxation(TIMES[:50]), rel=1e-4)
    assert fit(**curves[1]).times == pytest.approx(kernel.times, rel=1e-3)


def test_noise_is_the_misfit_of_a_long_curve_and_a_curve_that_rises_warns():
    t = np.linspace(0, 200, 20_000)
    series = fit(times=t, relaxation=SOLID.relaxation(t) * np.random.default_rng(0).normal(1, 0.01, len(t)))
    assert series.misfit == pytest.approx(0.01, rel=0.03)
    with pytest.warns(fd.AccuracyWarning, match="No passive material"):
        fit(times=TIMES, relaxation=SOLID.creep(TIMES))


def test_the_measured_polymer(data):
    t, E = np.loadtxt(data / "polymer_relaxation_master.csv", delimiter=",", skiprows=2).T
    series = fit(times=t, relaxation=E)
    assert np.sqrt(np.mean((series.relaxation(t) / E - 1) ** 2)) == pytest.approx(series.misfit)
    assert series.misfit < 0.003
    assert len(series.times) <= 40
    hertz, storage, loss = np.loadtxt(data / "polymer_dma_master.csv", delimiter=",", skiprows=2).T
    with pytest.warns(fd.AccuracyWarning, match="7.0%"):
        fit(frequencies=2 * np.pi * hertz, modulus=storage + 1j * loss)


@pytest.mark.parametrize("seeds", [range(15), slow(range(15, 500))])
def test_a_prony_series_that_is_typed_as_a_function_is_accepted(seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        count, decades = random.integers(1, 41), random.uniform(1, 30)
        *times, end = 10 ** (decades * random.uniform(-0.5, 0.5, count + 1))
        series = Prony(seed % 2 * 10 ** random.uniform(-5, 0), 10 ** random.uniform(-5, 0, count), times)
        modes = as_kernel("law", series.values).checked().modes(1e-7 / end, 1e8 / end)
        s = 1j * np.geomspace(1e-3, 1e6, 200) / end
        assert modes(s) == pytest.approx(series(s), rel=1e-5, abs=0), seed


def test_a_sampled_tensor_with_a_sharp_relaxation_is_refined():
    frequencies, kernel = np.logspace(-12, 8, 101), fd.Phase(np.array([[2, -1], [-1, 1]])).flux_kernel
    sampled = Spectrum(frequencies, kernel(1j * frequencies) * SOLID(1j * frequencies)[:, None, None])
    assert sampled(0.7) == pytest.approx(kernel(0.7) * SOLID(0.7), rel=1e-5)


def creep_of(kernel, scheme, operator=fd.Memory):
    strain, v = bar(lambda x: 0 * x[0], cells=2, degree=1)
    problem = fd.FormProblem((operator(strain, kernel(strain.function_space.mesh)) - 1) * v * ufl.dx, strain)
    return lambda: problem.solve(scheme).x.array[0]


@pytest.mark.parametrize("scheme", [fd.Adaptive(end=10.0, rtol=1e-5), fd.Laplace([10.0])])
def test_a_form_creeps_as_its_kernel_does_and_reads_its_constants_anew(scheme):
    constants = []

    def kernel(mesh):
        constants.extend(dolfinx.fem.Constant(mesh, value) for value in (1.0, 0.5, (2.0, 3.0)))
        return constants[0] * Zener(0, 4, 2, 1 - constants[1]) + Prony(0, constants[2], [1e-9, constants[0]])

    run = creep_of(kernel, scheme)
    assert run() == pytest.approx((Zener(0, 4, 2, 0.5) + Prony(0, [2, 3], [1e-9, 1])).creep(10.0), rel=1e-4)
    constants[0].value, constants[1].value = 5.0, 0.2
    assert run() == pytest.approx((Zener(0, 20, 2, 0.8) + Prony(0, [2, 3], [1e-9, 5])).creep(10.0), rel=1e-4)
    constants[1].value = 2.0
    with pytest.raises(fd.InputError, match="order must lie"):
        run()


@pytest.mark.parametrize("scheme", [fd.Adaptive(end=5e3), fd.Laplace([5e3])])
def test_a_capacity_that_overflows_far_above_the_rates_of_the_run(scheme):
    from scipy.special import iv

    def capacity(s):
        q = np.sqrt(s * 1e3)
        return 1 + 4 * iv(1, q) / (q * iv(0, q))

    def rate(e, kernel):
        return fd.Dt(e, kernel=kernel)

    assert creep_of(lambda mesh: capacity, scheme, rate)() == pytest.approx(5e3 / 3 + 2e3 / 72, rel=1e-4)
    with pytest.raises(fd.InputError, match="must not rise"):
        creep_of(lambda mesh: SOLID, scheme, rate)()
