"""The other programs' side of the benchmarks. It runs in .venv-peers."""

import math
import os
import tempfile

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from job import WALL, electrode, serve, spruce, timed


def taufactor(side):
    import taufactor as tau

    def solve(picture):
        solver = tau.MultiPhaseSolver(picture, cond={1: WALL, 2: 1.0}, device="cpu")
        solver.solve(verbose=False)
        return float(np.ravel(solver.D_eff)[0]), bool(solver.converged)

    labels = spruce(side) + 1
    # It drives the flux along the first axis.
    runs, seconds = timed(lambda: [solve(np.ascontiguousarray(labels.T)), solve(labels)])
    return {"seconds": seconds, "diagonal": [value for value, _ in runs], "converged": all(ok for _, ok in runs)}


def taufactor_volume(side):
    import taufactor as tau

    def solve(volume):
        solver = tau.Solver(np.ascontiguousarray(volume), device="cpu")
        solver.solve(verbose=False)
        return float(np.ravel(solver.D_eff)[0])

    pores = electrode(side)
    solve(pores[:20, :20, :20])
    diagonal, seconds = timed(lambda: [solve(np.moveaxis(pores, axis, 0)) for axis in (2, 1, 0)])
    return {"seconds": seconds, "diagonal": diagonal}


def openimpala_volume(side):
    # Without this, Open MPI needs its launcher even for one rank.
    os.environ.update(OMPI_MCA_ess_singleton_isolated="1")
    import openimpala

    # Where Debian's libopenmpi3 or libgfortran5 is missing, it would silently use a far slower solver in SciPy.
    import openimpala._core

    def solve(volume, axis):
        # Its default solver aborts on the electrode, so this is the one that its docstring advises next.
        found = openimpala.tortuosity(volume, 1, axis, "pcg", preconditioner="smg", results_path=folder)
        return found.active_volume_fraction / found.tortuosity

    pores = electrode(side).astype(np.int32)
    with tempfile.TemporaryDirectory() as folder, openimpala.Session():
        solve(np.ones((32, 32, 32), np.int32), "x")
        diagonal, seconds = timed(lambda: [solve(pores, axis) for axis in "xyz"])
    return {"seconds": seconds, "diagonal": diagonal}


def skfem_pyamg(side, hierarchy):
    import pyamg
    import skfem
    from skfem.helpers import dot, grad

    def solve():
        mesh = skfem.MeshTri.init_tensor(*[np.arange(side + 1.0)] * 2)
        basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=1)
        column, row = mesh.p[:, mesh.t].mean(axis=1).astype(int)
        D = np.where(mask[side - 1 - row, column], 1.0, WALL)[:, None]
        K = skfem.BilinearForm(lambda u, v, w: D * dot(grad(u), grad(v))).assemble(basis)
        K.eliminate_zeros()
        diagonal = []
        for x in mesh.p:
            A, b, u, free = skfem.condense(K, x=x.copy(), D=np.flatnonzero((x == 0) | (x == side)))
            u[free] = getattr(pyamg, hierarchy)(A).solve(b, x0=x[free], tol=1e-7, accel="cg", maxiter=1000)
            diagonal.append(u @ K @ u / side**2)
        return diagonal

    mask = spruce(side)
    diagonal, seconds = timed(solve)
    return {"seconds": seconds, "diagonal": diagonal}


def pycaputo(steps, sparse):
    """The system of `ours.relaxation`, on the graded steps that the method needs for second order."""
    from pycaputo.controller import make_graded_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import Trapezoidal
    from pycaputo.stepping import evolve

    line = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(31, 31))
    A = scipy.sparse.kronsum(line, line, "csc") / (8 * math.sin(math.pi / 64) ** 2)
    wave, dense = np.sin(np.pi * np.arange(1, 32) / 32), A.toarray()

    class SparseTrapezoidal(Trapezoidal):
        def solve(self, t, y0, c, r):
            return scipy.sparse.linalg.spsolve(scipy.sparse.eye_array(961, format="csc") - c[0] * A, r)

    def solve():
        method = (SparseTrapezoidal if sparse else Trapezoidal)(
            ds=(CaputoDerivative(0.5),) * 961,
            control=make_graded_controller(0.0, 1.0, nsteps=steps, alpha=0.5),
            source=lambda t, y: A @ y,
            source_jac=lambda t, y: dense,
            y0=(np.outer(wave, wave).ravel(),),
        )
        return [event for event in evolve(method, dtinit=steps**-3.0) if isinstance(event, StepCompleted)][-1]

    last, seconds = timed(solve)
    return {"seconds": seconds, "error": abs(last.y.max() - math.exp(last.t) * math.erfc(last.t**0.5)), "t": last.t}


if __name__ == "__main__":
    serve(globals())
