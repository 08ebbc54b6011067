"""Puts the steps of a `FormHistory` on the tape of dolfinx-adjoint. Nothing else imports that package.

`begin` is a block that makes the known parts of the operators, and `accept` is one that takes in the operands. A
link without a value runs through these blocks, and stands for the modes. No mode goes on the tape: a replay carries one
state forwards from block to block, and the adjoint carries one backwards, as the adjoint value of the latest link.
"""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from typing import Any

import dolfinx
import dolfinx_adjoint
import numpy as np
import pyadjoint

from ..backend import assembly
from ..backend.parallel import anywhere
from ..errors import InputError
from ..stepping.foresight import set_values, values_of
from .bdf import Past
from .operators import Coefficients, SteppedOperator

_OF_PARAMETER = (
    "FormHistory cannot differentiate by what stands in an order or a shift. Leave that out of the controls, and take "
    "its derivative by finite differences of whole runs, or by `observe` if the problem is linear."
)
_OF_CONSTANT = (
    "A dolfinx.fem.Constant of the form has changed from step to step, which the tape does not record. Make it a "
    "dolfinx_adjoint.Constant, and set it with dolfinx_adjoint.assign."
)


class _Link(pyadjoint.OverloadedType):
    """What ties the blocks of one history together."""

    def _ad_create_checkpoint(self) -> None:
        return None


class Recorder(Coefficients):
    """Records some operators, and carries their state through a replay. Its methods are collective."""

    is_recorded = True

    def __init__(self) -> None:
        self.operators: list[SteppedOperator] = []
        self.link, self.has_changing_constants = _Link(), False
        self._constants: list[Any] = []
        self._values = np.empty(0)
        self._first: tuple[int, list[Past]] | None = None
        self._replayed: tuple[int, list[Past]] = -1, []
        self._has_steps = self._has_gap = False

    def function(self, space: dolfinx.fem.FunctionSpace) -> dolfinx.fem.Function:
        return dolfinx_adjoint.Function(space)

    def number(self, mesh: dolfinx.mesh.Mesh) -> Any:
        return dolfinx_adjoint.Constant(mesh, 0.0)

    def start(self, operators: Sequence[SteppedOperator], terminals: Sequence[Any]) -> None:
        """Add some `operators` at their initial values, for a form or an expression with some `terminals`."""
        if plain := [item for item in terminals if type(item) is dolfinx.fem.Function]:
            raise InputError(
                f"The Function {plain[0].name} is DOLFINx's own, which dolfinx-adjoint cannot record. Make every "
                "Function of the form a dolfinx_adjoint.Function."
            )
        self._constants += [item for item in terminals if isinstance(item, dolfinx.fem.Constant)]
        self.operators += operators
        if pyadjoint.annotate_tape():
            _Start(self, operators, 0)

    def check(self) -> None:
        """Refuse to record a step after one that is missing from the tape."""
        if pyadjoint.annotate_tape() and self._has_gap:
            raise InputError(
                "An earlier step of this FormHistory was not recorded, so a gradient would lack what its memory "
                "carries through that step. Record all the steps from the first recorded one on."
            )

    def before_load(self) -> None:
        """Refuse a past that the tape does not hold, unless the caller takes it as fixed."""
        if pyadjoint.annotate_tape():
            raise InputError(
                "A gradient cannot reach the steps behind a file. To take that past as fixed, call load within "
                "pyadjoint.stop_annotating()."
            )
        self._skip()

    def _skip(self) -> None:
        self._has_gap, self._first = self._has_steps, self._first if self._has_steps else None
        self.link.create_block_variable()

    def begun(self, count: int) -> None:
        """Record that the step after so many others has begun."""
        for operator in self.operators:
            # The next solve then stores their new values, as those of variables that no control reaches.
            operator.factor.create_block_variable()
            operator.known.create_block_variable()
        if not pyadjoint.annotate_tape():
            return
        if self._first is None:
            self._first = count, [copy.deepcopy(operator.past) for operator in self.operators]
        _Begin(self, self.operators, count)

    def accepted(self, count: int) -> None:
        """Record that this step has been accepted."""
        if not pyadjoint.annotate_tape() or self._first is None:
            self._skip()
            return
        values = values_of(self._constants)
        self.has_changing_constants |= self._has_steps and not np.array_equal(values, self._values)
        self._values, self._has_steps = values, True
        _Accept(self, self.operators, count)

    def restart(self, operator: SteppedOperator, origin: np.ndarray) -> None:
        """Let the replays start from another `origin` of one operator."""
        if self._first and not self._first[0]:
            self._first[1][self.operators.index(operator)] = Past.at_rest(len(operator.law.modes.rates), origin)
        self._replayed = -1, []

    def replayed(self, count: int, advances: bool) -> list[Past]:
        """The past of each operator after so many steps of a replay. Say whether the caller `advances` it by one."""
        assert self._first
        if self._replayed[0] != count == self._first[0]:
            self._replayed = copy.deepcopy(self._first)
        if self._replayed[0] != count:
            raise InputError(
                "The tape must replay the steps of a FormHistory in order from its first, since it does not hold the "
                "memory. Use no checkpoint schedule, and do not cut the tape."
            )
        self._replayed = count + advances, self._replayed[1]
        return self._replayed[1]


class _Block(pyadjoint.Block):
    """For some `operators` of a `recorder`, after so many steps `count`. Making it puts it on the tape."""

    def __init__(self, recorder: Recorder, operators: Sequence[SteppedOperator], count: int, reads: bool) -> None:
        """It says whether it `reads` the operands."""
        super().__init__()
        self._recorder, self._operators, self._count = recorder, list(operators), count
        self._comm = recorder.operators[0].known.function_space.mesh.comm
        self._link, self._variables = recorder.link.block_variable, {}
        parameters = [item for operator in operators for item in operator.parameters]
        self.add_dependency(recorder.link)
        for function in [*parameters, *(item for each in operators for item in each.operand.functions if reads)]:
            self.add_dependency(function, no_duplicates=True)
            self._variables[function] = function.block_variable
        self._parameters, self._recorded = [self._variables[item] for item in parameters], values_of(parameters)
        pyadjoint.get_working_tape().add_block(self)

    def _check(self, is_by_parameter: bool) -> None:
        if anywhere(self._comm, is_by_parameter):
            raise InputError(_OF_PARAMETER)
        if self._recorder.has_changing_constants:
            raise InputError(_OF_CONSTANT)

    def _check_replay(self) -> None:
        self._check(not np.array_equal(values_of([item.saved_output for item in self._parameters]), self._recorded))

    def _check_adjoint(self, markings: bool) -> None:
        self._check(any(item.is_control_dependent or not markings for item in self._parameters))

    def _adjoints(self) -> list[Past]:
        """The adjoint value of the link on which this block depends."""
        if self._link.adj_value is None:
            pasts = [item.past for item in self._recorder.operators]
            self._link.adj_value = [Past.at_rest(len(past.now) - 1, np.zeros_like(past.origin)) for past in pasts]
        return self._link.adj_value

    def _take_adjoints(self) -> list[Past]:
        """Hand the adjoint value of the link that this block makes to the one before it. It may have none."""
        (link,) = self.get_outputs()
        self._link.adj_value, link.adj_value = link.adj_value, None
        return self._link.adj_value or []

    @contextlib.contextmanager
    def _as_recorded(self) -> Iterator[None]:
        """Give the caller's Functions their values on the tape for a while."""
        functions = list(self._variables)
        present = values_of(functions)
        set_values(functions, values_of([item.saved_output for item in self._variables.values()]))
        try:
            yield
        finally:
            set_values(functions, present)

    def _pull_back(self, operator: SteppedOperator, adjoint: np.ndarray, markings: bool) -> None:
        """Pass the `adjoint` of an operand on to its Functions."""
        for function in operator.operand.functions:
            if self._variables[function].is_control_dependent or not markings:
                result = dolfinx_adjoint.Function(function.function_space)
                assembly.assign(result, operator.operand.transposed(adjoint, function))
                self._variables[function].add_adj_output(result.x)

    def evaluate_tlm(self, markings: bool = False) -> None:
        raise InputError("FormHistory gives gradients, but no tangent linear model or Hessian. Use L-BFGS or the like.")

    evaluate_hessian = evaluate_tlm


class _Start(_Block):
    """Reads the initial values of the operands."""

    def __init__(self, recorder: Recorder, operators: Sequence[SteppedOperator], count: int) -> None:
        super().__init__(recorder, operators, count, reads=True)
        self.add_output(recorder.link.create_block_variable())

    def recompute(self, markings: bool = False) -> None:
        with self._as_recorded():
            for operator in self._operators:
                self._recorder.restart(operator, operator.origin())

    @pyadjoint.no_annotations
    def evaluate_adj(self, markings: bool = False) -> None:
        with self._as_recorded():
            for operator, adjoint in zip(self._recorder.operators, self._take_adjoints()):
                if operator in self._operators and operator.marker.from_initial:
                    self._pull_back(operator, adjoint.origin_adjoint(), markings)


class _Begin(_Block):
    """Makes the known part of each operator from the past."""

    def __init__(self, recorder: Recorder, operators: Sequence[SteppedOperator], count: int) -> None:
        super().__init__(recorder, operators, count, reads=False)
        self._recurrences = [operator.recurrence for operator in operators]
        for operator in operators:
            self.add_output(operator.known.create_block_variable())

    def recompute(self, markings: bool = False) -> None:
        self._check_replay()
        pasts = self._recorder.replayed(self._count, advances=False)
        for operator, recurrence, past, output in zip(self._operators, self._recurrences, pasts, self.get_outputs()):
            known = dolfinx_adjoint.Function(operator.known.function_space)
            operator.operand.fill(known, recurrence.operator(past)[1])
            output.checkpoint = known

    @pyadjoint.no_annotations
    def evaluate_adj(self, markings: bool = False) -> None:
        for number, output in enumerate(self.get_outputs()):
            if output.adj_value is not None:
                self._check_adjoint(markings)
                of_known = self._operators[number].operand.entries(output.adj_value.x.array)
                self._recurrences[number].add_operator_adjoint(self._adjoints()[number], of_known)


class _Accept(_Block):
    """Moves the past on by one step."""

    def __init__(self, recorder: Recorder, operators: Sequence[SteppedOperator], count: int) -> None:
        super().__init__(recorder, operators, count, reads=True)
        self._recurrences = [operator.recurrence for operator in operators]
        self.add_output(recorder.link.create_block_variable())

    def recompute(self, markings: bool = False) -> None:
        self._check_replay()
        pasts = self._recorder.replayed(self._count, advances=True)
        with self._as_recorded():
            for operator, recurrence, past in zip(self._operators, self._recurrences, pasts):
                recurrence.advance(past, operator.operand.read())

    @pyadjoint.no_annotations
    def evaluate_adj(self, markings: bool = False) -> None:
        with self._as_recorded():
            for operator, recurrence, adjoint in zip(self._operators, self._recurrences, self._take_adjoints()):
                self._check_adjoint(markings)
                self._pull_back(operator, recurrence.advance_adjoint(adjoint), markings)
