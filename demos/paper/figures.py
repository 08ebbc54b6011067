"""The paper's figures of results. Each function takes the three cells by name, and returns a figure."""

import math

import numpy as np
from matplotlib.figure import Figure

import fracdolfinx as fd

from ..laminate_profiles import draw, profile
from .tables import ENTRIES

TIMES = np.logspace(-3, 7, 41)
RATIOS = (10, 0.1)


def panels(rows, columns):
    figure = Figure(figsize=(4.3 * columns, 3.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def solve(cell, D, order=0.5, times=None):
    """The paper starts its cell problems from a constant."""
    return fd.homogenise(cell, {1: fd.Phase(D, order), 2: fd.Phase(1)}, times, initial="uniform")


def late(t=1e4, orders=(0.1, 1), **options):
    return profile(fd.Adaptive(end=t), orders, **options)


def profiles_by_order(cells):
    figure, (a, b, c) = panels(1, 3)
    draw(a, r"$\gamma_2$ = 1, t = 1e4", {rf"$\gamma_1$ = {g}": late(orders=(g, 1)) for g in (0.1, 0.5, 0.7, 0.9, 1)})
    draw(b, r"$\gamma_1$ = 0.5, $\gamma_2$ = 1", {f"t = {t:g}": late(t, (0.5, 1)) for t in (0.01, 1, 100, 1e4)})
    draw(c, r"$\gamma_1$ = 0.1, t = 1e4", {rf"$\gamma_2$ = {g}": late(orders=(0.1, g)) for g in (0.1, 0.3, 0.5, 1)})
    return figure


def profiles_by_parameter(cells):
    figure, (a, b, c) = panels(1, 3)
    draw(a, r"$\gamma_1$ = 0.1, t = 1", {f"$D_1$ = {D}": late(1, D=D) for D in (10, 1, 0.1)})
    draw(b, r"$\gamma_1$ = 0.1, t = 1e4", {f"jump {q}": late(jump=q) for q in (2, 1, 0.5)})
    draw(c, r"$\gamma_1$ = 0.1, t = 1e7", {f"$u_0$ = {u}": late(1e7, initial=u) for u in (2, 1.5, 1)})
    return figure


def two_models(cells):
    figure, row = panels(1, 2)
    titles = {"riemann-liouville": "Riemann-Liouville, t = 1e4", "caputo": "Caputo, t = 1e4: the two coincide"}
    for axes, (model, title) in zip(row, titles.items()):
        draw(
            axes,
            title,
            {rf"$\gamma_1$ = {g}": late(orders=(g, 1), model=model) for g in (1, 0.1)},
        )
    return figure


def draw_curves(column, name, cell, D):
    """One entry in each of the axes of `column`."""
    for order in (0.1, 0.3, 0.5, 0.7, 1):
        equivalent = solve(cell, D, order, TIMES).equivalent
        for axes, (entry, (i, j)) in zip(column, ENTRIES.items()):
            axes.semilogx(TIMES, equivalent[:, i, j], label=rf"$\gamma_1$ = {order}")
            axes.set(title=f"{name}, $D_1/D_2$ = {D}", xlabel="t", ylabel=f"equivalent {entry} / $D_2$")
    column[0].legend(fontsize="small")


def curves(cells):
    figure, grid = panels(2, 2)
    for row, name in zip(grid, ("laminate", "circle")):
        for axes, D in zip(row, RATIOS):
            draw_curves([axes], name, cells[name], D)
    return figure


def curves_of_the_l(cells):
    figure, grid = panels(2, 3)
    for row, D in zip(grid, RATIOS):
        draw_curves(row, "L", cells["L"], D)
    return figure


def bounds(cells):
    (figure, grid), fraction = panels(2, 3), np.linspace(0, 1, 101)
    for row, D in zip(grid, RATIOS):
        for axes, (name, cell) in zip(row, cells.items()):
            result = solve(cell, D)
            axes.plot(fraction, fraction * D + 1 - fraction, "k--", label="arithmetic mean")
            axes.plot(fraction, 1 / (fraction / D + 1 - fraction), "k-", label="harmonic mean")
            for tensor, colour, case in ((result.classical, "C0", "no memory"), (result.limit, "C3", "memory")):
                axes.plot(0.25, tensor[0, 0], "o", color=colour, fillstyle="none", markersize=8, label=f"xx, {case}")
                axes.plot(0.25, tensor[1, 1], "+", color=colour, markersize=8, label=f"yy, {case}")
            axes.set(title=f"{name}, $D_1/D_2$ = {D}", xlabel="fraction of phase 1", ylabel="equivalent / $D_2$")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure


def sweeps(cells):
    (figure, row), ratios = panels(1, 2), np.logspace(-4, 1, 21)
    for axes, name, scale in zip(row, ("laminate", "circle"), ("log", "linear")):
        results = [solve(cells[name], D, 0.1) for D in ratios]
        axes.semilogx(ratios, [result.classical[0, 0] for result in results], "o-", label="no memory")
        axes.semilogx(ratios, [result.limit[0, 0] for result in results], "s-", label=r"$\gamma_1$ = 0.1, steady")
        axes.set(title=name, xlabel="$D_1/D_2$", ylabel="equivalent xx / $D_2$", yscale=scale)
        axes.legend()
    return figure


def steady_fields(cells):
    figure, grid = panels(2, 4)
    for column, (name, axis) in zip(grid.T, [("laminate", 0), ("circle", 0), ("L", 0), ("L", 1)]):
        result = solve(cells[name], 10)
        for axes, t, case in zip(column, (None, math.inf), ("no memory", "memory")):
            field = result.field(t, axis)
            x, triangles = field.function_space.tabulate_dof_coordinates().T[:2], field.function_space.dofmap.list
            figure.colorbar(axes.tricontourf(*x, triangles, field.x.array, 20, extend="both"), label="u")
            axes.tricontour(*x, triangles, field.x.array, 20, colors="white", linewidths=0.3)
            axes.set(title=f"{name}, {case}, load along {'xy'[axis]}", xlabel="x", ylabel="y", aspect="equal")
    return figure


ALL = {
    "figure05_profiles_by_order": profiles_by_order,
    "figure06_profiles_by_parameter": profiles_by_parameter,
    "figure07_two_models": two_models,
    "figure08_curves": curves,
    "figure09_bounds": bounds,
    "figure10_curves_of_the_l": curves_of_the_l,
    "figure11_sweeps": sweeps,
    "figure12_steady_fields": steady_fields,
}
