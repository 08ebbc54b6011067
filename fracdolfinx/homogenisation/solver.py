"""Solves a homogenised cell again, for its kernel, its fields or other phases.

The cheapest source that is accurate serves each request: a power of s where all phases share one order, then the
two-phase response, then new solves, and for a stored result its sampled kernel. What is computed is kept in the result.
"""

import math
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np

from ..backend.meeting import all_arrive
from ..backend.parallel import on_root
from ..cells.pixels import PixelGrid
from ..errors import ConvergenceError, IncompleteResultError, InputError, valid_times, warn
from ..kernels.kernel import Kernel, Power
from ..kernels.spectrum import FREQUENCIES, Anisotropic, Spectrum, TwoPhaseKernel
from ..medium.groups import scalar_means
from ..phases import Phase, described, is_hole
from ..solvers.plan import Method
from ..voxels.medium import GridMedium
from .cell_problem import CellProblem
from .definition import CellDefinition
from .grid_plans import grid_plans, is_in_reach
from .grid_problem import GridProblem
from .interface_problem import NO_FIELDS, InterfaceProblem
from .memory_limit import require_memory
from .mesh_problem import MeshProblem
from .mixture import BELOW_NOTE, CORNER_NOTE, mixture
from .result_data import ResultData
from .structure import Structure
from .structure_solver import StructureSolver
from .turning import turned, turned_response
from .two_phase import TwoPhase, solve_two_phase
from .voxel_problem import VoxelProblem

_FEW_POINTS, _LARGE = 3, 100_000  # values of the kernel; unknowns
_WIDEST_ANGLE = 0.65 * np.pi  # of the ratio of two coefficients, within which the response keeps its accuracy


def posed(definition: CellDefinition) -> CellProblem:
    """The cell problem of a definition, on its pixels if it can be and else on its mesh. Collective."""
    grid = definition.mesh_source
    if not isinstance(grid, PixelGrid) or not definition.is_grid:
        return MeshProblem(definition)
    medium = GridMedium(grid, list(definition.phases.values()), grid.phases(list(definition.phases)))
    if definition.interfaces:
        return InterfaceProblem(definition, medium)
    plans = grid_plans(definition, medium)
    return (VoxelProblem if plans.is_matrix_free else GridProblem)(definition, medium, plans)


def _response_of(problem: CellProblem) -> TwoPhase:
    return turned_response(solve_two_phase(problem), problem.definition.mesh_source.turn)


class CellSolver:
    """Does the solving for one result. Call every method on every rank."""

    def __init__(self, data: ResultData) -> None:
        self._data = data

    def problem(self) -> CellProblem:
        """The cell problem, posed again from its definition."""
        if not self._data.definition:
            raise InputError("A loaded or pickled result has no mesh, and so no fields. Open its fields.xdmf instead.")
        return posed(self._data.definition)

    def kernel(self, points: np.ndarray) -> np.ndarray:
        """The kernel at complex `points` (n,), as (n, d, d)."""
        data = self._data
        if len(data.flux_orders) == 1 or not points.size:
            return self._as_power()(points)
        if all(point in data.kernel_values for point in points):
            return np.array([data.kernel_values[point] for point in points])
        if solved := self._by_steady_solves(points):
            data.kernel_values.update(solved)
            return np.array([solved[point] for point in points])
        # Near the negative axis lie the response's poles, so a live result solves there.
        angle = np.abs(np.angle(points)).max() * np.ptp(list(data.flux_orders))
        if (angle <= _WIDEST_ANGLE or not data.definition) and self.response():
            return self.flux_kernel()(points)
        if not data.definition:
            return self.sampled_kernel()(points)
        values = self._solved_kernel(points)
        data.kernel_values.update(zip(points.tolist(), values.copy()))
        return values

    def _by_steady_solves(self, points: np.ndarray) -> dict[complex, np.ndarray]:
        """On a large volume, a few real points cost a steady solve each, which is less than the response."""
        data = self._data
        is_real = len(points) <= _FEW_POINTS and np.all(points.real > 0) and not points.imag.any()
        if not is_real or data.two_phase or data.unknowns < _LARGE or not data.definition or len(data.size) < 3:
            return {}
        problem = data.definition.is_plain_grid and self.problem()
        if not isinstance(problem, GridProblem) or problem.plans.classical.method is not Method.VOXELS:
            return {}
        D = np.zeros((len(points), len(problem.medium.phases)))
        conductivities = [item.flux_kernel(data.reference_time)(points.real) for item in data.constituents]
        D[:, problem.as_given.present] = np.transpose(conductivities)
        if not is_in_reach((D.max(axis=1) / D[:, problem.as_given.present].min(axis=1)).max(), problem.medium.sides):
            return {}
        turn = problem.definition.mesh_source.turn
        return {point: turned(problem.steady(row), turn).astype(complex) for point, row in zip(points.tolist(), D)}

    def _as_power(self) -> Kernel:
        exponent = 1 - min(self._data.flux_orders)
        return Anisotropic(self._data.reference_time**exponent * self._data.classical, Power(exponent))

    def flux_kernel(self) -> Kernel:
        """The kernel as an object, which needs no further solves."""
        data = self._data
        if len(data.flux_orders) == 1:
            return self._as_power()
        if pair := self.response():
            return TwoPhaseKernel(pair.response, tuple(c.flux_kernel(data.reference_time) for c in data.constituents))
        return self.sampled_kernel()

    def _solved_kernel(self, points: np.ndarray) -> np.ndarray:
        with (problem := self.problem()).operators() as operators:
            return turned(operators.kernel(points), problem.definition.mesh_source.turn)

    def sampled_kernel(self) -> Spectrum:
        """The kernel at all the frequencies that are stored."""
        data, points = self._data, 1j * FREQUENCIES
        if data.spectrum is None:
            is_known = len(data.flux_orders) == 1 or self.response()
            if not is_known and not data.definition:
                raise self._stored_without("kernel")
            samples = self.flux_kernel()(points) if is_known else self._solved_kernel(points)
            data.spectrum = Spectrum(FREQUENCIES, samples)
        return data.spectrum

    def structure(self) -> Structure | None:
        """The memory of the structure; or None if it was not stored, or if some ranks do not ask for it."""
        data, definition = self._data, self._data.definition
        if data.structure or not definition:
            return data.structure
        # Programs for earlier versions may predict a sample on one rank alone.
        if not all_arrive(definition.mesh_source.comm):
            warn(
                "The memory of the cell's structure is left out, since not every rank has asked for it. Read "
                "result.storage_kernel on all ranks at once, after homogenise."
            )
            return None
        require_memory(definition, curves=True)
        problem, turn = self.problem(), definition.mesh_source.turn
        means = sum(problem.as_given.volumes[p] * mean[0] for p, mean in problem.as_given.means.items())
        if definition.has_fields and not np.allclose(turned(means, turn) / problem.volume, data.arithmetic, 1e-9, 0):
            raise InputError("A diffusivity has changed since the cell was homogenised. Homogenise it again.")
        are_open = np.diag(data.classical if turn is None else turn.T @ data.classical @ turn) > 0
        has_holes = not np.diag(data.harmonic).all()
        reduced, surfaces = StructureSolver(problem, data.constituents, are_open).solve(has_holes)
        if turn is not None and reduced.profiles:
            shares, nearest = turn**2, [reduced.profiles[k] for k in np.abs(turn).argmax(axis=1)]
            dissipations = np.tensordot(shares, reduced.dissipations, 1)
            reduced = replace(reduced, dissipations=dissipations, loads=shares @ reduced.loads, profiles=nearest)
        # One rank fits it, so that all have the same modes.
        fit = on_root(problem.comm, data.structure_model(reduced).fitted)
        data.structure = Structure(reduced, fit, surfaces)
        return data.structure

    def storage_kernel(self) -> Kernel:
        """The kernel of the storage, with the memory of the structure if that is known."""
        if not (structure := self.structure()):
            return self._data.mean_storage()
        if not structure.lagging:
            return self._data.structure_model(structure.reduced).reachable()
        return float(structure.reduced.masses[:, 0, 0].sum()) * structure.lagging

    def _stored_without(self, what: str) -> IncompleteResultError:
        error = IncompleteResultError(
            f"This result was stored without its {what}. Homogenise the cell again, call response() on the new "
            "result, and pass it to save_result with kernel=True."
        )
        error.inputs, error.has_two_phases = self._data.inputs, self._data.has_two_phases()
        return error

    def response(self) -> TwoPhase | None:
        """The two-phase response, or None. If it does not converge, a warning says so and the caller goes without."""
        data = self._data
        if data.definition and data.has_two_phases() and not data.response_failure:
            try:
                self.required_response()
            except ConvergenceError as error:
                message = f"This cell has no two-phase response, so its kernel is solved for directly. {error}"
                warn(message)
        return data.two_phase

    def required_response(self) -> TwoPhase:
        """The two-phase response, or an error that says why there is none."""
        data = self._data
        if data.two_phase:
            return data.two_phase
        if not data.has_two_phases():
            raise InputError(
                "This needs a cell of two conducting phases, each with a scalar D, in perfect contact. Use homogenise."
            )
        if not data.definition:
            raise self._stored_without("two-phase response")
        if data.response_failure:
            raise ConvergenceError(data.response_failure)
        try:
            data.two_phase = _response_of(self.problem())
        except ConvergenceError as error:
            data.response_failure = str(error)
            raise
        return data.two_phase

    def with_phases(self, given: dict[Any, Phase]) -> dict[str, Any]:
        """The fields of the result for other values of the two conducting phases."""
        data, pair = self._data, self.required_response()
        phases = self._merged(pair, given)
        members = [phases[tag] for tag in pair.tags]
        diffusivities = [phase.diffusivity for phase in members]
        definition = data.definition
        if definition:
            definition = replace(definition, phases={**definition.phases, **phases}, reference_time=1.0)
        notes = self._lasting_notes()
        if not pair.serves(diffusivities):
            if not definition:
                raise InputError(
                    "The corner rule would change the picture at this contrast, so the stored response does not hold. "
                    "Run the cell again with these phases, or with `corners='join'`, whose response holds for all."
                )
            problem = posed(definition)
            pair, notes = _response_of(problem), [n for n in notes if CORNER_NOTE not in n] + problem.notes()
        classical, dim = pair.response(*diffusivities), len(data.size)
        orders_differ = members[0].order != members[1].order and data.model != "caputo"
        fractions = [data.fractions[tag] for tag in pair.tags]
        inputs = {key: data.inputs.get(key) for key in ("edges", "initial", "model", "rtol", "length_unit")}
        inputs["phases"] = data.inputs["phases"] | {str(tag): described(phase) for tag, phase in phases.items()}
        return dict(
            classical=classical,
            limit=pair.limit(members) if orders_differ else classical.copy(),
            times=np.empty(0),
            equivalent=np.empty((0, dim, dim)),
            apparent=np.empty((0, dim, dim)),
            fractions=dict(data.fractions),
            unknowns=data.unknowns,
            solver=data.solver,
            model=data.model,
            size=data.size.copy(),
            notes=notes,
            inputs=inputs,
            two_phase=pair,
            connected=data.connected,
            interface_areas=data.interface_areas,
            definition=definition,
            **mixture(members, fractions, scalar_means(members, dim), has_holes=not data.harmonic.any()),
        )

    def _lasting_notes(self) -> list[str]:
        """The notes that hold for any phases. Later sentences of a note may name keywords or flags, and so differ."""
        caveats = self._data.advice.caveats if self._data.advice else ()
        outdated = tuple(note.partition(". ")[0] for note in (BELOW_NOTE, *caveats))
        return [note for note in self._data.notes if not note.startswith(outdated)]

    def _merged(self, pair: TwoPhase, given: dict[Any, Phase]) -> dict[Any, Phase]:
        """The two conducting phases, as `given` or else as they were."""
        phases = {
            tag: Phase(item.flux_kernel(self._data.reference_time)(1.0), item.order, item.capacity, item.relaxation)
            for tag, item in zip(pair.tags, self._data.constituents)
        }
        for tag, phase in given.items():
            if tag in phases and isinstance(phase.diffusivity, float) and not is_hole(phase):
                phases[tag] = phase
            elif tag in phases or tag not in self._data.fractions or (self._data.fractions[tag] and not is_hole(phase)):
                raise InputError(
                    f"with_phases cannot give the tag {tag!r} that phase: it takes a scalar D above 0 for the tags "
                    f"{pair.tags[0]!r} and {pair.tags[1]!r}, and holes stay holes. Use homogenise."
                )
        return phases

    def field(self, t: float | None, direction: int) -> dolfinx.fem.Function:
        """The field under a unit mean gradient along an axis, at a time as `Result.field` takes it."""
        problem = self.problem()
        if problem.definition.interfaces:
            raise InputError(NO_FIELDS)
        if t is None or t == math.inf:
            name = "classical" if t is None else "limit"
            (values,) = problem.steady_values([name], [direction])[name]
        elif t == 0:
            values = problem.start()[direction]
        else:
            values = problem.field(valid_times([t])[0], direction)
        return problem.function(values, f"phi_{'xyz'[direction]}")
