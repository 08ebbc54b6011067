"""The terms of a residual become the equations of a run: fixed matrices if it is linear, and else Newton's method."""

import functools
from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..backend import assembly
from ..backend.geometry import owned_nodes
from ..backend.linalg import Assembled, Scope
from ..backend.parallel import anywhere
from ..errors import InputError
from ..solvers.options import SolverOptions
from ..solvers.pencil import Term
from ..stepping.data_reader import terminals_of
from ..stepping.equations import Equations
from ..stepping.linear_equations import LinearEquations
from ..stepping.newton import NonlinearEquations
from ..stepping.terms import NonlinearTerm, fixed_term, jacobian_form, nonlinear_term
from .residual import FormTerm, Residual


class FormEquations:
    """For the `residual` of `u`, which holds its initial values, and the nodes of its `components`.

    `at_points` has the terms of the operators whose history is kept at points.

    Attributes:
        operators: The matrices of a linear residual, in the order of its terms; otherwise none.
    """

    def __init__(
        self,
        scope: Scope,
        residual: Residual,
        u: dolfinx.fem.Function,
        components: np.ndarray,
        at_points: Sequence[NonlinearTerm],
        is_linear: bool,
        entity_maps: Any,
    ) -> None:
        self._scope, self._residual, self._u, self._maps = scope, residual, u, entity_maps
        self._components, self._initial = components, u.x.array[: owned_nodes(u.function_space)].copy()
        self.operators = self._operators(scope, residual.terms) if is_linear else []
        self._terms = [] if is_linear else [*map(self._nonlinear_term, residual.terms), *at_points]

    def constrained(self, prolongation: PETSc.Mat, options: SolverOptions) -> Equations:
        """The equations within the range of a `prolongation`."""
        if self.operators:
            pencil = list(map(self._linear_term, self._residual.terms, self.operators))
            return LinearEquations(self._scope, pencil, prolongation, options, self._is_scalar())
        set_u = functools.partial(assembly.assign, self._u)
        set_u(self._initial)
        return NonlinearEquations(
            self._scope, self._terms, set_u, None, self._components, prolongation, options, self._is_scalar()
        )

    def relaxes(self) -> bool:
        """Whether no disturbance oscillates: the terms are symmetric, and those with memory look definite."""
        marked = self.operators[: len(self._residual.marked)]
        is_definite = not anywhere(self._scope.comm, [np.any(item.diagonal[item.support] <= 0) for item in marked])
        return bool(self.operators) and is_definite and all(operator.symmetric for operator in self.operators)

    def may_grow(self) -> bool:
        """Whether growth cannot be ruled out from the matrices alone."""
        return not (self.relaxes() and all(item.is_dominant for item in self.operators[len(self._residual.marked) :]))

    def _is_scalar(self) -> bool:
        """Whether there is one field, whose operators in time reach every node. Its matrices then need no pivoting."""
        forms = [self._residual.at_points, *(term.form for term in self._residual.marked)]
        domains = {(item.integral_type(), item.subdomain_id()) for form in forms for item in form.integrals()}
        return len(self._components) == 1 and ("cell", "everywhere") in domains

    def _operators(self, scope: Scope, terms: Sequence[FormTerm]) -> list[Assembled]:
        forms = [jacobian_form(term.form, self._u) for term in terms]
        return [Assembled(scope, *rows) for rows in assembly.assembled_rows(forms, self._maps)]

    def _linear_term(self, term: FormTerm, operator: Assembled) -> Term:
        # A part without u cancels against the initial value. Otherwise it has a history too.
        if term.from_initial or term.free.empty():
            return Term(term.symbol, operator, self._initial if term.from_initial else 0.0)
        return Term(term.symbol, operator, constant=assembly.nodal_vector(assembly.compiled(term.free, self._maps)))

    def _nonlinear_term(self, term: FormTerm) -> NonlinearTerm:
        scope, u = self._scope, self._u
        if term.is_linear and set(terminals_of([term.form], u)) <= set(self._residual.factors):
            # A product with a fixed matrix is many times quicker than assembling.
            return fixed_term(self._linear_term(term, *self._operators(scope, [term])), u)
        nodes = np.arange(len(self._initial))
        make = functools.partial(nonlinear_term, scope, term.symbol, term.form, u, nodes, entity_maps=self._maps)
        if not term.from_initial:
            return make()
        start = assembly.nodal_vector(assembly.compiled(term.form, self._maps))
        if anywhere(scope.comm, ~np.isfinite(start)):
            raise InputError("The operand of Dt or Caputo is not finite at t = 0. Check the initial values of u.")
        stores = not term.is_linear and len(self._components) == 1 and self._is_lumped_storage(term)
        return make(is_storage=stores, start=start, stores=stores)

    def _is_lumped_storage(self, term: FormTerm) -> bool:
        """Whether each row rises with its own unknown alone. Newton's method has safeguards for such a term."""
        with Scope(self._scope.comm) as scope:
            (operator,), signs = self._operators(scope, [term]), np.resize([1.0, -1.0, 0.5], len(self._initial))
            is_diagonal = np.allclose(operator(signs), operator.diagonal * signs, rtol=1e-10, atol=0)
            return not anywhere(scope.comm, not is_diagonal or not np.all(operator.diagonal > 0))
