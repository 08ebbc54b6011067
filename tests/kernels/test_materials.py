"""One form, the macroscopic problem and a sample take any material by its two kernels, and agree."""

from types import SimpleNamespace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from helpers import MEMORY, slow, space
from ufl import TestFunction, ds, dx, grad, inner

import fracdolfinx as fd
from fracdolfinx.sorption import Curve, Slab, fit, uptake

LAGGING = dict.fromkeys((1, 2), fd.Phase(2.0, relaxation=fd.Relaxation(0.5, 1e3, 0.7)))
TIMES = [300.0, 3000.0]


def cell(phases, **options):
    return fd.homogenise(fd.cells.from_labels([[2, 1, 2, 2]], pixel_size=0.25), phases, bounds=False, **options)


def line():
    return space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, 400, [0, 100]))


def centre_by_form(material, exchange=1e9, storage=None, flux=None):
    V = line()
    u, v, H = dolfinx.fem.Function(V), TestFunction(V), dolfinx.fem.Constant(V.mesh, exchange)
    F = fd.forms.lumped_mass(fd.Dt(u, kernel=material.storage_kernel) if storage is None else storage * fd.Dt(u), v)
    F += inner(fd.Memory(grad(u), flux or material.flux_kernel), grad(v)) * dx + H * (u - 1) * v * ds
    problem = fd.FormProblem(F, u)
    return np.array([problem.values_at([50.0])[0] for _ in problem.steps(fd.Laplace(TIMES))])


@pytest.mark.parametrize(
    "material",
    [
        lambda: cell(MEMORY),
        lambda: cell(LAGGING | {1: fd.Phase(5.0)}),
        lambda: cell({1: fd.Phase(10.0, 0.5), 2: fd.Phase(1.0, 0.8)}, model="caputo"),
        lambda: fd.Phase(np.diag([8.0, 1.0]), 0.7, 2.0, fd.Relaxation(0.3, 500.0)),
        lambda: SimpleNamespace(
            storage_kernel=2 * fd.kernels.Zener(3, 1, 400, 0.5) + 1, flux_kernel=lambda s: 9 + s**0.3
        ),
    ],
)
def test_the_form_the_macroscopic_problem_and_the_sample_agree(material):
    material = material()
    sample, body = uptake(Slab(100.0), material, TIMES), fd.MacroscopicProblem(line(), material, boundary=1.0)
    assert centre_by_form(material) == pytest.approx(sample.centre, abs=1e-4)
    assert body.uptake(TIMES, rtol=1e-5) == pytest.approx(sample.uptake, abs=1e-4)


@pytest.mark.parametrize("scheme", [fd.Adaptive(end=500.0), fd.Laplace([500.0])])
@pytest.mark.parametrize("storage", [fd.kernels.Zener(3, 1, 400, 0.5) + 1, lambda s: 1 + 2 / (1 + 300 * s)])
def test_mass_is_counted_for_any_storage_kernel(storage, scheme):
    body = fd.MacroscopicProblem(
        line(), SimpleNamespace(storage_kernel=storage, flux_kernel=fd.kernels.Power(0)), flux=0.5
    )
    body.solve(scheme)
    assert body.mass() == pytest.approx(500, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "phase", "exchange"),
    [
        ("fractional+exchange", fd.Phase(8.0, 0.7), 0.05),
        slow("fick", fd.Phase(2.0), None),
        slow("relaxation+exchange", LAGGING[1], 0.1),
    ],
)
def test_a_fit_goes_into_a_form(model, phase, exchange):
    times = np.append(0, np.geomspace(3, 1e5, 11))
    found = fit(Curve(times, uptake(Slab(100.0, exchange=exchange), phase, times).uptake), Slab(100.0), models=model)
    H = found.models[model].parameters["exchange"].value if exchange else 1e9
    assert centre_by_form(found, H, flux=found) == pytest.approx(uptake(Slab(100.0), found, TIMES).centre, abs=1e-4)
    found.models[model].parameters["growth"] = found.models[model].parameters["D"]
    with pytest.raises(fd.InputError, match="no kernels"):
        _ = found.flux_kernel


def test_a_form_that_leaves_out_the_memory_of_the_storage_warns():
    result = cell(LAGGING)
    with pytest.warns(fd.AccuracyWarning, match="leaves out the memory of its storage"):
        centre_by_form(result, storage=result.capacity, flux=result)
    result = cell(MEMORY)
    plain = centre_by_form(result, storage=result.capacity, flux=result)
    assert plain == pytest.approx(centre_by_form(result), abs=1e-4)


def test_a_material_that_could_carry_waves_is_refused():
    with pytest.raises(fd.InputError, match="waves"):
        uptake(Slab(1.0), SimpleNamespace(storage_kernel=fd.kernels.Power(0), flux_kernel=fd.Relaxation(1, 1)))


@pytest.mark.parametrize("interfaces", [{(1, 2): 0.0}, {(1, 3): 5.0}])
def test_an_interface_without_links_leaves_a_kernel(interfaces):
    phases = {1: fd.Phase(2.0, 0.7), 2: fd.Phase(1.0, 0.5), 3: fd.Phase(1.0)}
    result = fd.homogenise(fd.cells.from_labels([[1, 1, 1, 2, 2, 2]] * 4), phases, interfaces=interfaces)
    assert result.flux_kernel(4.0)[1, 1] == pytest.approx((2 * 4**0.3 + 2) / 2, rel=1e-5)


def test_a_kernel_of_one_order_can_be_sampled():
    result = fd.homogenise(fd.cells.from_labels([[0, 1, 2]] * 3), {k: fd.Phase(k + 1.0, 0.6) for k in range(3)})
    assert result.sampled_kernel()(3.0)[1, 1] == pytest.approx(2 * 3**0.4, rel=1e-5)
