"""The outputs of a run, which can give their own derivatives."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import dolfinx
import numpy as np

from ..backend import assembly
from ..errors import InputError
from .adjoint import Adjoint
from .run import ObservedRun


class Observation:
    """What `observe` gives. Call its methods on every rank, before you change a Constant or a Function of the problem.

    A control is a Constant or a Function that stands in a form, in a Dirichlet value or in a periodic jump; a Constant
    that is an order, a shift or a parameter of a kernel; or the problem's `u`, for the initial values.

    Attributes:
        times: Those of the scheme, in the order in which they were given, (times,).
        values: The outputs, (times, outputs), on every rank: the components of u at the first point, at the second and
            so on, and then the forms.
    """

    def __init__(
        self,
        times: Sequence[float],
        run_times: np.ndarray,
        values: np.ndarray,
        kept: Callable[[], AbstractContextManager[tuple[ObservedRun, np.ndarray]]],
    ) -> None:
        self.times, self._rows = np.array(times), np.searchsorted(run_times, times)
        self.values, self._shape, self._kept = values[self._rows], values.shape, kept

    def gradient(self, weights: Any, controls: Any) -> list[Any]:
        """Give the derivative of sum(`weights` * `values`) by each control, from one adjoint run.

        Args:
            weights: Fixed numbers, (times, outputs). `values` less the measured ones gives the gradient of half the
                sum of the squared misfits.
            controls: A list of controls.

        Returns:
            A list. For a Constant it has an array of its shape. For a Function it has a new Function on the same
            space, whose entries are the derivatives by the control's entries.

        Raises:
            InputError: If the problem does not depend on a control, or does so through `update`, or has been changed.
        """
        # A flat list would be spread over the outputs, where it may be meant for the times.
        is_shaped = np.shape(weights) in ((), self.values.shape) and np.asarray(weights).dtype.kind in "biuf"
        if not is_shaped or not np.isfinite(weights).all():
            raise InputError(
                f"weights must be finite numbers in the shape of `values`, {self.values.shape}. Give a missing "
                "measurement the weight 0."
            )
        summed, controls = np.zeros(self._shape), _listed(controls)
        np.add.at(summed, self._rows, weights)
        with self._kept() as (run, fields):
            reaches = list(map(run.reach, controls))
            found = Adjoint(run, fields, np.ones((1, len(summed))), summed, reaches).derivatives()
        return [_shaped(control, values[0]) for control, values in zip(controls, found)]

    def jacobian(self, constants: Any) -> np.ndarray:
        """Give the derivative of each of the `values` by some Constants. It takes one adjoint run for each output.

        Args:
            constants: A list of controls that are Constants. Each component of one is a parameter.

        Returns:
            The derivatives, (times, outputs, parameters), on every rank. For `scipy.optimize.least_squares`, reshape
            them to (-1, parameters).

        Raises:
            InputError: As `gradient` does, or if a control is a Function.
        """
        constants, found = _listed(constants), []
        if any(isinstance(item, dolfinx.fem.Function) for item in constants):
            raise InputError("jacobian takes Constants. For a Function, ask for the `gradient` of your misfit.")
        with self._kept() as (run, fields):
            reaches, (times, outputs) = list(map(run.reach, constants)), self._shape
            for number in range(outputs):
                weights = np.outer(np.ones(times), np.arange(outputs) == number)
                found.append(np.hstack(Adjoint(run, fields, np.eye(times), weights, reaches).derivatives()))
        return np.stack(found, axis=1)[self._rows]


def _listed(controls: Any) -> list[Any]:
    controls = list(controls) if isinstance(controls, list | tuple) else [controls]
    if not controls:
        raise InputError("The list of controls is empty. Name at least one Constant or Function.")
    return controls


def _shaped(control: Any, values: np.ndarray) -> Any:
    if isinstance(control, dolfinx.fem.Constant):
        return values.reshape(control.value.shape)
    return assembly.assign(dolfinx.fem.Function(control.function_space, name=f"gradient_{control.name}"), values)
