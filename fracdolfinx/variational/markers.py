"""Operators in time, for the caller's own forms.

Each returns a UFL variable that holds its operand, order and shift, so that `ufl.replace` reaches them. It also holds a
token, which says what the operator is, and which has no values: DOLFINx cannot assemble it by mistake.
"""

from collections.abc import Callable
from typing import Any

import dolfinx
import ufl
from ufl.classes import Expr, Label, Variable

from ..backend.assembly import placeholder_space
from ..errors import InputError, finite, positive
from ..kernels.kernel import Kernel
from ..kernels.materials import Material, as_kernel


class Token(ufl.Coefficient):
    """Stands within one operator of the `kind` "Caputo", "RiemannLiouville" or "Memory".

    Attributes:
        law: The kernel that it applies, or None if that is the power of its order.
        material: The material that was passed in the place of that kernel, or None.
        labels: Those of the variables that hold the "whole" operator, and its "operand", "order" and "shift".
    """

    def __init__(self, domain: ufl.Mesh, kind: str, law: Kernel | None, material: Material | None) -> None:
        super().__init__(placeholder_space(domain, ()))
        self.kind, self.law, self.material = kind, law, material
        self.labels = {name: Label() for name in ("whole", "operand", "order", "shift")}

    @property
    def _cpp_object(self) -> Any:
        raise InputError(
            "An operator in time has a value only within a run, so DOLFINx cannot evaluate it. To read it, pass the "
            "expression or the form to the `track` method of the FormProblem before the run."
        )


def _operator(kind: str, e: Any, order: Any, shift: Any, law: Any = None, material: Material | None = None) -> Any:
    token = Token(_domain_of(e), kind, law, material)
    shift = _scalar("shift", shift) if isinstance(shift, Expr) else positive("shift", 1.0 if shift is None else shift)
    given = {"order": order, "shift": shift, "operand": e}
    order, shift, e = (Variable(ufl.as_ufl(value), token.labels[name]) for name, value in given.items())
    return Variable(token * order * shift * e, token.labels["whole"])


def _scalar(name: str, value: Any) -> Any:
    if value.ufl_shape or value.ufl_free_indices:
        raise InputError(f"The {name} must be a scalar, not an expression of the shape {value.ufl_shape}.")
    return value


def is_valid_order(kind: str, order: Any) -> Any:
    """Whether each of some orders is within the range of an operator."""
    return (order > 0) & (order <= 1) if kind == "Caputo" else (order >= 0) & (order < 1)


def order_error(kind: str, order: float, where: str = "") -> InputError:
    """The error for an order outside its range. `where` gives the place and the time."""
    if kind == "Caputo":
        return InputError(
            f"The order of Caputo must be above 0 and at most 1, not {order:.6g}{where}. Write a higher one as a "
            "system on a mixed space: Dt(u) = w, and Caputo(w, order - 1)."
        )
    return InputError(
        f"The order of RiemannLiouville must be at least 0 and below 1, not {order:.6g}{where}. Use Dt for the order "
        "1, and Memory(e, lambda s: s**order) for a fractional integral."
    )


def _checked_order(kind: str, order: Any) -> Any:
    if isinstance(order, Expr):
        return _scalar("order", order)
    if not is_valid_order(kind, finite("order", order)):
        raise order_error(kind, order)
    return float(order)


def _domain_of(operand: Any) -> ufl.Mesh:
    if not isinstance(operand, Expr) or not ufl.domain.extract_domains(operand):
        raise InputError(f"The operand must be a UFL expression of the solution, not {type(operand).__name__}.")
    if operand.ufl_free_indices:
        raise InputError("The operand has free indices. Apply the operator to the whole tensor, and index the result.")
    return ufl.domain.extract_domains(operand)[0]


def Dt(e: Any, *, kernel: Kernel | Callable[[Any], Any] | None = None) -> Any:
    """Mark the time derivative of an expression, whose Laplace transform is s e(s) - e(0).

    Args:
        e: A UFL expression of the solution, of any shape. Write the rate of a stored amount as Dt(w(u)).
        kernel: A capacity c(s), such as a material's `storage_kernel`, which multiplies that transform. It is a scalar
            that does not rise with s.

    Returns:
        A UFL expression of the same shape, in the unit of `e` per time, for the form of a `FormProblem`.

    Raises:
        InputError: If `e` is no UFL expression on a mesh, or the kernel is a tensor.
    """
    if kernel is not None and (kernel := as_kernel("kernel", kernel)).shape:
        raise InputError("The kernel of Dt must be a scalar, such as a material's storage_kernel, and not a tensor.")
    return _operator("Caputo", e, 1.0, None, kernel and kernel.times_s())


def Caputo(e: Any, order: Any, *, shift: Any = None) -> Any:
    """Mark Caputo's fractional derivative of an expression, whose Laplace transform is s^order (e(s) - e(0) / s).

    Args:
        e: A UFL expression of the solution, of any shape.
        order: Above 0 and at most 1. Write a higher order as a system: Dt(u) = w, and Caputo(w, order - 1).
            It is a number, a Constant, a Function or an expression of x and t. The order at the present place and time
            acts on the whole past.
        shift: A positive number or scalar UFL expression a, which may depend on the position, the time and the
            solution. The operator then acts in the reduced time, the integral of dt / a.

    Returns:
        A UFL expression of the same shape, in the unit of `e` per time^order, for the form of a `FormProblem`.

    Raises:
        InputError: If `e` is no UFL expression on a mesh, or the order is outside its range.

    Example:
        >>> import dolfinx, ufl
        >>> from mpi4py import MPI
        >>> V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("Lagrange", 1))
        >>> strain, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
        >>> creep = fd.FormProblem((fd.Caputo(strain, 0.5) - 1) * v * ufl.dx, strain)  # under a unit stress
        >>> _ = creep.solve(fd.Adaptive(end=1.0))
        >>> print(creep.values_at([0.5]).round(3))  # 2 sqrt(t / pi)
        [1.128]
    """
    return _operator("Caputo", e, _checked_order("Caputo", order), shift)


def RiemannLiouville(e: Any, order: Any, *, shift: Any = None) -> Any:
    """Mark the Riemann-Liouville derivative of an expression, whose Laplace transform is s^order e(s).

    Unlike Caputo's, it takes `e` as zero before t = 0, so it is singular there unless e(0) = 0.

    Args:
        e: A UFL expression of the solution, of any shape.
        order: At least 0 and below 1. The flux of a `Phase` of order g is RiemannLiouville(D * grad(u), 1 - g).
            It may vary, as that of `Caputo` may.
        shift: A positive number or scalar UFL expression a, which may depend on the position, the time and the
            solution. The operator then acts in the reduced time, the integral of dt / a.

    Returns:
        A UFL expression of the same shape, in the unit of `e` per time^order, for the form of a `FormProblem`.

    Raises:
        InputError: If `e` is no UFL expression on a mesh, or the order is outside its range.
    """
    return _operator("RiemannLiouville", e, _checked_order("RiemannLiouville", order), shift)


def Memory(e: Any, law: Kernel | Callable[[Any], Any] | Material, *, shift: Any = None) -> Any:
    """Mark the convolution of an expression with a kernel, whose Laplace transform is law(s) e(s).

    `e` counts as zero before t = 0. For a body that has long been at rest, pass `e` less its initial value.

    Args:
        e: A UFL expression of the solution, of any shape.
        law: One of `kernels`, or a NumPy function of complex s, in 1 / time. A function must be a passive sum or
            integral of relaxations, as viscoelastic moduli, tempered powers and exponential kernels are. A tensor
            kernel multiplies the vector `e`, and a shorter vector takes its first axes. A `Result`, a `Fit` or a
            `Phase` stands for its `flux_kernel`; call this on every rank then.
        shift: A positive number or scalar UFL expression a, which may depend on the position, the time and the
            solution. The operator then acts in the reduced time, the integral of dt / a.

    Returns:
        A UFL expression of the same shape, in the unit of `e` times that of the law, for the form of a `FormProblem`.

    Raises:
        InputError: If `e` is no UFL expression on a mesh, or no vector that fits a tensor. A run in time refuses a
            law that is not passive; a frequency response takes any.

    Example:
        >>> import dolfinx, ufl
        >>> from mpi4py import MPI
        >>> V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("Lagrange", 1))
        >>> strain, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
        >>> stress = fd.Memory(strain, lambda s: s / (s + 2))  # a spring and a dashpot in series
        >>> creep = fd.FormProblem((stress - 1) * v * ufl.dx, strain)
        >>> _ = creep.solve(fd.Adaptive(end=1.0))
        >>> print(creep.values_at([0.5]).round(3))  # 1 + 2 t
        [3.]
    """
    material = law if isinstance(law, Material) else None
    kernel = as_kernel("law", material.flux_kernel if material else law)
    if not kernel.shape:
        return _operator("Memory", e, 1.0, shift, kernel, material)
    domain = _domain_of(e)
    if len(e.ufl_shape) != 1 or len(e) > kernel.shape[0]:
        raise InputError(
            f"A tensor kernel multiplies a vector of at most {kernel.shape[0]} components, such as grad(u), not the "
            f"shape {e.ufl_shape}."
        )
    operands = [(dolfinx.fem.Constant(domain, tensor) * e, part) for part, tensor in kernel.terms(range(len(e)))]
    return sum(_operator("Memory", operand, 1.0, shift, part, material) for operand, part in operands)
