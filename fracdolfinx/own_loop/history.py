"""The past of the operators in a form, for a loop over time that the caller owns."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dolfinx
import ufl
from ufl.algorithms import extract_arguments

from ..errors import InputError
from ..kernels.kernel import Kernel
from ..kernels.modes import Modes, rates_of_run
from ..variational.data import with_fixed_laws
from ..variational.extraction import markers_in, with_markers
from ..variational.materials import check_materials
from ..variational.residual import given_terminals
from .clock import Clock
from .operators import Coefficients
from .rewriting import Rewriter
from .stored import HistoryFile

if TYPE_CHECKING:
    from .adjoint import Recorder


class FormHistory:
    """Keeps the memory of a form within your own time loop, with your own solver. Use it on every rank.

    Each step is `begin`, any number of solves of `residual`, and `accept`. The scheme is BDF2, which is of second
    order. The choice of steps is yours: nothing estimates their error, so halve them to check it. If the form holds
    Functions of dolfinx-adjoint and that is recording, the steps go on its tape.

    Args:
        F: A UFL form that holds `Dt`, `Caputo`, `RiemannLiouville` or `Memory`, or a list of forms for a blocked
            problem. The operands are expressions of Functions, whose values now are the initial ones.
        end: The latest time that the loop may reach.
        min_step: The shortest step that it may take; 1e-10 times `end` by default. A longer one needs fewer modes.
        entity_maps: As in DOLFINx, for coefficients on a submesh.

    Attributes:
        residual: F as plain UFL for the step that has begun, or the list of those forms. It stays the same object.
        t: The time of the last step that was accepted. It is exactly `end` after a step that ends there.

    Raises:
        InputError: If F has no operator in time, or an operand holds a trial function.

    Example:
        >>> import dolfinx.fem.petsc, ufl
        >>> from mpi4py import MPI
        >>> V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("Lagrange", 1))
        >>> u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
        >>> u.x.array[:] = 1
        >>> history = fd.FormHistory((fd.Caputo(u, 0.5) + u) * v * ufl.dx, end=1.0)
        >>> a, L = ufl.system(ufl.replace(history.residual, {u: ufl.TrialFunction(V)}))
        >>> solver = dolfinx.fem.petsc.LinearProblem(a, L, u=u, petsc_options_prefix="mine_")
        >>> while history.t < 1:
        ...     history.begin(0.1)
        ...     _ = solver.solve()
        ...     history.accept()
        >>> print(u.x.array[0].round(2))  # e erfc(1)
        0.43
    """

    def __init__(
        self, F: ufl.Form | Sequence[Any], end: float, min_step: float | None = None, *, entity_maps: Any = None
    ) -> None:
        self._clock = Clock.of(end, min_step)
        self._next: Clock | None = None
        blocks = list(F) if isinstance(F, list | tuple) else [F]
        forms = [item for item in blocks if isinstance(item, ufl.Form) and not item.empty()]
        if not forms or not all(item is None or isinstance(item, ufl.BaseForm) for item in blocks):
            raise InputError("F must be a UFL form, such as Dt(u) * v * dx, or a list of them. Write a == L as a - L.")
        if any(len({item.number() for item in form.arguments()}) > 1 for form in forms):
            raise InputError(
                "F must be a residual, written with the Function u, whose past the history keeps. For a LinearProblem, "
                "take a, L = ufl.system(ufl.replace(history.residual, {u: ufl.TrialFunction(V)}))."
            )
        marked = {id(form): with_markers(form, form.ufl_domains()[0]) for form in forms}
        self._markers = [marker for form in marked.values() for marker in markers_in(form)]
        terminals = list(dict.fromkeys(item for form in marked.values() for item in given_terminals(form, None)))
        functions = [item for item in terminals if isinstance(item, dolfinx.fem.Function)]
        if not self._markers or not functions:
            raise InputError(
                "The form has no operator in time on a Function. Mark one with Dt, Caputo, RiemannLiouville or Memory, "
                "as in Dt(u) * v * dx."
            )
        spaces = [item.ufl_function_space() for form in forms for item in form.arguments()]
        meshes = [space.mesh for space in (*(item.function_space for item in functions), *spaces)]
        self._recorder = _recorder_for(terminals)
        self._rewriter = Rewriter(meshes, entity_maps, self._as_modes, self._recorder or Coefficients())
        self._file = HistoryFile(meshes[0].comm, forms, spaces, self._rewriter.operators)
        check_materials(self._markers, self._clock.end)
        plain = [self._plain(marked[id(item)]) if id(item) in marked else item for item in blocks]
        self.residual = plain if isinstance(F, list | tuple) else plain[0]

    @property
    def t(self) -> float:
        """The time of the last step that was accepted."""
        return self._clock.t

    def _as_modes(self, kernel: Kernel, least: float, most: float) -> Modes:
        slowest, fastest = rates_of_run(self._clock.end, self._clock.min_step)
        return kernel.checked().modes(least * slowest, most * fastest)

    def _plain(self, marked: Any) -> Any:
        count = len(self._rewriter.operators)
        plain = self._rewriter.plain(marked)
        self._check_laws = with_fixed_laws(lambda t: None, [item.marker for item in self._rewriter.operators])
        if self._recorder:
            self._recorder.start(self._rewriter.operators[count:], given_terminals(marked, None))
        return plain

    def expression(self, e: Any) -> Any:
        """Give another expression with operators in time, such as a stress, as plain UFL. Ask before the first step.

        Args:
            e: A UFL expression or a form, whose operands now have their initial values.

        Returns:
            The same for the step that was begun last, to interpolate or assemble after a solve. Before the first step
            its operators are 0, and between `load` and the next step they are NaN.

        Raises:
            InputError: If a step has begun, since the past of `e` is then unknown.
        """
        if self._clock.count or self._next:
            raise InputError("expression needs the whole past, so call it before the first step, and before load.")
        if not isinstance(e, ufl.Form | ufl.core.expr.Expr):
            raise InputError(f"expression takes a UFL expression or a form, not {type(e).__name__}.")
        if not isinstance(e, ufl.Form) and (not ufl.domain.extract_domains(e) or extract_arguments(e)):
            raise InputError("expression takes an expression of Functions, without test or trial functions.")
        return self._plain(with_markers(e, ufl.domain.extract_domains(e)[0]))

    def begin(self, dt: float, *, restart: bool = False) -> None:
        """Start a step from `t` to `t` + `dt`. Call it again, with any `dt`, to repeat that step.

        It reads the orders and the shifts, so set what they depend on first.

        Args:
            dt: The size of the step. It may double from step to step.
            restart: Take this step by backward Euler, as the first one is. Pass it just after a jump in the data, to
                keep the second order.

        Raises:
            InputError: If the step passes `end`, is below `min_step` or grows too fast. Nothing is changed then.
        """
        step, clock = self._clock.after(dt, restart)
        self._check_laws(clock.t)
        operators = self._rewriter.operators
        parameters = [operator.prepared(clock.t) for operator in operators]
        if self._recorder:
            self._recorder.check()
        for operator, pair in zip(operators, parameters):
            operator.begin(step, *pair)
        self._next = clock
        if self._recorder:
            self._recorder.begun(self._clock.count)

    def accept(self) -> None:
        """End the step, with the values that the Functions have now. `t` moves to its end.

        Raises:
            InputError: If no step has begun, an operand is not finite, or an order has changed since `begin`. Nothing
                is changed then.
        """
        if (clock := self._next) is None:
            raise InputError("No step has begun, so there is none to accept. Call begin(dt), solve, and then accept.")
        operators = self._rewriter.operators
        values = [operator.solved(clock.t) for operator in operators]
        for operator, operand in zip(operators, values):
            operator.accept(operand)
        if self._recorder:
            self._recorder.accepted(self._clock.count)
        self._clock, self._next = clock, None
        for operator in operators:
            operator.warn_beyond_modes(clock.t)

    def save(self, path: str | os.PathLike) -> None:
        """Write the past up to `t` into one file, which is replaced whole or not at all.

        Args:
            path: The file, a NumPy .npz archive.

        Raises:
            InputError: If it cannot be written.
        """
        self._file.save(Path(path), self._clock)

    def load(self, path: str | os.PathLike) -> None:
        """Go on from a file that `save` wrote, on any number of ranks.

        Each Function that stands in an operand, and lies in the space of a test function, gets the values that it had
        at the call of `save`. Any other state of your loop is yours to restore.

        Args:
            path: The file. It must be of the same form, mesh, `end`, `min_step` and calls of `expression`.

        Raises:
            InputError: If the file is missing or damaged, or belongs to another form. Nothing is changed then.
        """
        if self._recorder:
            self._recorder.before_load()
        self._clock, self._next = self._file.load(Path(path), self._clock), None


def _recorder_for(terminals: Sequence[Any]) -> "Recorder | None":
    """What puts the steps on the tape of dolfinx-adjoint, if some of the `terminals` are its own."""
    library = sys.modules.get("dolfinx_adjoint")
    if library is None or not any(isinstance(item, library.Function) for item in terminals):
        return None
    from .adjoint import Recorder

    return Recorder()
