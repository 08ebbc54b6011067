"""The sources and the boundary conditions of a problem of diffusion, as the parts through which a control acts."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import has_type

from .. import forms
from ..backend import assembly
from ..sensitivity.derivatives import FormDerivatives
from ..sensitivity.parts import DataPart, Row, negated
from .conditions import Conditions


def data_parts(conditions: Conditions, V: dolfinx.fem.FunctionSpace) -> list[DataPart]:
    """Those of some `conditions` that are written in UFL. Collective."""
    v = ufl.TestFunction(V)
    parts = [DataPart(Row.RESIDUAL, negated, FormDerivatives(load, V, has_test=True)) for load in conditions.loads]
    volumes = assembly.nodal_vector(assembly.compiled(forms.lumped_mass(1, v, dolfinx.fem.Constant(V.mesh, 1.0))))

    def interpolated(row: Row, value: Any, weights: np.ndarray) -> DataPart:
        """The lumped mass form of a continuous value is the control volume times its value at the node."""
        is_continuous = all(item.ufl_element() in ufl.H1 for item in extract_coefficients(value))
        is_continuous &= not has_type(expand_derivatives(value), ufl.classes.Grad)
        form = FormDerivatives(forms.lumped_mass(value, v), V, has_test=True)
        return DataPart(row, negated, form, weights / volumes, is_exact=is_continuous)

    parts += [interpolated(Row.RESIDUAL, *pair) for pair in conditions.ambients]
    holder = np.full(len(volumes), -1)
    for number, (_, nodes) in enumerate(conditions.boundaries):
        holder[nodes] = number
    for number, (value, _) in enumerate(conditions.boundaries):
        if isinstance(value, ufl.core.expr.Expr):
            parts.append(interpolated(Row.DIRICHLET, value, holder == number))
    return parts
