"""What every problem in time does to be observed."""

import abc
import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import ufl

from ..backend import assembly
from ..backend.linalg import Scope
from ..backend.parallel import anywhere, one_blas_thread
from ..errors import InputError
from ..solvers.pencil import Pencil
from ..stepping.evolution import Evolution
from ..stepping.foresight import StartAgain
from ..stepping.laplace import Inversion, Laplace
from ..stepping.time_loop import TimeProblem
from .observation import Observation
from .outputs import OutputForm, Outputs
from .parts import Parts
from .run import ObservedRun

_CHANGED = (
    "The problem has been changed since it was observed, so the derivatives would belong to other values. Ask for them "
    "before you set a Constant or a Function, or call observe again."
)


class ObservableProblem(TimeProblem):
    """A problem whose latest observation keeps its factorisations."""

    _entity_maps: Any = None
    _observed: Scope | None = None

    @abc.abstractmethod
    def _parts(self, evolution: Evolution, pencil: Pencil) -> Parts:
        """Those of an `evolution` whose transform has a `pencil`."""

    def _output_form(self, form: ufl.Form, scheme: Laplace) -> OutputForm:
        return OutputForm(form)

    def _start_from_u(self) -> None:
        """Make the present values of `u` the initial ones."""
        self._initial = self.u.x.array[: len(self._initial)].copy()

    def observe(self, scheme: Laplace, *, points: Any = None, forms: Sequence[ufl.Form] = ()) -> Observation:
        """Run a linear problem, and give some outputs that can be differentiated. Call it on every rank.

        It leaves `u` at the initial values. If you have written other values into `u`, they become the initial ones.
        The factorisations of the run are kept until the next call.

        Args:
            scheme: `Laplace`, with the times of the outputs.
            points: Where to read u, (n, d). In 1D a flat list is n points.
            forms: Scalar forms of `u`. They may be nonlinear. Those of a `FormProblem` may also hold operators in
                time, on operands that are linear in `u` and under factors that depend on neither `u` nor t.

        Returns:
            An `Observation` with the `values` (times, outputs), their `gradient` and their `jacobian`.

        Raises:
            InputError: If `Laplace` refuses the problem, there is no output, or a point lies outside the mesh.
        """
        forms = [forms] if isinstance(forms, ufl.Form) else list(forms or ())
        self._check_observed(scheme, points, forms)
        left = self._initial if self._left is None else self._left
        if anywhere(self.V.mesh.comm, self.u.x.array[: len(left)] != left):
            if anywhere(self.V.mesh.comm, ~np.isfinite(self.u.x.array[: len(left)])):
                raise InputError("The values that were written into u are not finite, so no run can start from them.")
            self._start_from_u()
        sensors = self._sensors.matrix(self.V, np.empty((0, 3)) if points is None else points)

        def observed() -> tuple[ObservedRun, np.ndarray, np.ndarray]:
            outputs = Outputs(self.u, sensors, [self._output_form(form, scheme) for form in forms], self._entity_maps)
            return self._observed_run(scheme, outputs)

        run, fields, values = observed()
        fingerprint, initial = run.fingerprint(), self._initial

        @contextlib.contextmanager
        def kept() -> Iterator[tuple[ObservedRun, np.ndarray]]:
            nonlocal run, fields
            self._refuse_within_loop()
            has_new_data = not np.array_equal(run.fingerprint(), fingerprint)
            is_changed = [has_new_data, not np.array_equal(self._initial, initial)]
            if anywhere(run.comm, is_changed):
                raise InputError(_CHANGED)
            present, left, t = self.u.x.array.copy(), self._left, self.t
            try:
                if self._observed is not run.evolution.scope:
                    run, fields, _ = observed()
                with one_blas_thread():
                    yield run, fields
                self._count_work(run.evolution)
            finally:
                self.u.x.array[:], self._left, self.t = present, left, t

        return Observation(scheme.given_times, run.times, values, kept)

    def _refuse_within_loop(self) -> None:
        if self._running:
            raise InputError("Ask for an observation or its derivatives before or after a run, not within its loop.")

    def _check_observed(self, scheme: Any, points: Any, forms: Sequence[Any]) -> None:
        self._refuse_within_loop()
        if not isinstance(scheme, Laplace):
            raise InputError(
                f"observe takes Laplace(times), not {scheme!r}. For the gradient of a nonlinear problem, use "
                "FormHistory with dolfinx-adjoint."
            )
        if not all(isinstance(form, ufl.Form) and not form.arguments() for form in forms):
            raise InputError("`forms` must list scalar forms, such as u * dx, without test or trial functions.")
        if not forms and (points is None or not np.size(points)):
            raise InputError("There is nothing to observe. Pass `points` or `forms`.")

    def _observed_run(self, scheme: Laplace, outputs: Outputs) -> tuple[ObservedRun, np.ndarray, np.ndarray]:
        """A run with its scope left open; and u and the outputs at its times."""
        if self._observed:
            self._observed.destroy()
        self._observed, self._stored_settings = Scope(self.V.mesh.comm), {}
        try:
            with one_blas_thread():
                return self._run_within(self._observed, scheme, outputs)
        except StartAgain as news:
            raise InputError(
                f"observe needs coefficients that stay as they are, but one changes by t = {news.t:g}."
            ) from None
        finally:
            self._forget(None)
            assembly.assign(self.u, self._initial)
            self._left = None

    def _run_within(
        self, scope: Scope, scheme: Laplace, outputs: Outputs
    ) -> tuple[ObservedRun, np.ndarray, np.ndarray]:
        evolution = self._evolution(scope, scheme)
        inversion = Inversion(scheme, evolution, is_kept=True)
        evolution.data(0.0)
        start, monitor = inversion.present(), self._monitor(scheme, only_the_end=False)
        self._show(start)
        fields, values = [start.u], [outputs.values()]
        inversion.further = outputs.prepare(self._initial, evolution.data)
        inversion.advance()
        for t in inversion.times.tolist():
            self._show(snapshot := inversion.at(t))
            fields.append(snapshot.u.copy())
            values.append(outputs.values())
            if monitor:
                (monitor.see if t == scheme.end else monitor.see_output)(snapshot, inversion)
        self._count_work(evolution, steps=1)
        self._options.warn_of_unused(scope.comm)
        parts = self._parts(evolution, inversion.transform.pencil)
        outputs.complete(inversion.further, inversion.data.within, parts)
        parts.set_time(0.0)
        self._show(start)
        run = ObservedRun(self.u, evolution, inversion, outputs, parts)
        return run, np.array(fields), np.array(values) + run.terms_of_outputs()
