"""JAX and adjointfem, each inside the other. It needs the extra ``adjointfem[jax]``.

JAX must compute in 64 bits: ``jax.config.update("jax_enable_x64", True)``.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .laws import Operation
from .sensitivity import ReducedFunctional
from .sensitivity.whole import Whole, entries

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'adjointfem.jax needs JAX: pip install "adjointfem[jax]".', name=error.name
    ) from error

__all__ = ["entries", "function", "operation"]


def operation(f: Callable[..., Any], *, jit: bool = True) -> Operation:
    """A function of JAX's arrays as an ``Operation``, with all its derivatives.

    Args:
        f: It takes one or more arrays, and gives one. Keep a network's weights in one ``Constant``,
            and unpack them with the function that ``jax.flatten_util.ravel_pytree`` gives.
        jit: Whether to compile it, which JAX does again for each number of points. In an
            ``InternalVariable``'s equation that number keeps changing.

    Example:
        >>> import adjointfem.jax, jax
        >>> jax.config.update("jax_enable_x64", True)
        >>> wavy = af.jax.operation(lambda a, w: w[0] * jax.numpy.sin(w[1] * a))
        >>> af.integrate(wavy(x[0], fem.Constant(mesh, [2.0, np.pi])) * dx(degree=6))
        1.2732
    """
    _require_64_bits()

    def of(x: Any) -> Any:
        return f(*x) if isinstance(x, tuple) else f(x)

    def jvp(x: Any, dx: Any) -> Any:
        return jax.jvp(of, (x,), (dx,))[1]

    def vjp(x: Any, w: Any) -> Any:
        return jax.vjp(of, x)[1](w)[0]

    def hvp(x: Any, dx: Any, w: Any) -> Any:
        return jax.jvp(partial(vjp, w=w), (x,), (dx,))[1]

    actions: list[Any] = [f, jvp, vjp, hvp]
    return Operation(*(map(jax.jit, actions) if jit else actions))


def function(J: ReducedFunctional) -> Callable[..., Any]:
    """A reduced functional as a function that JAX differentiates twice, in either mode.

    It takes an array for each control, shaped like that one's ``entries``, and assigns them. Under
    MPI, all ranks run the same JAX program on whole arrays, and its calls are collective.

    Args:
        J: That of one functional.

    Example:
        >>> import adjointfem.jax, jax
        >>> jax.config.update("jax_enable_x64", True)
        >>> f = af.jax.function(J)
        >>> float(jax.grad(lambda s: f(s**2))(2.0))
        -0.125
    """
    _require_64_bits()
    whole = Whole(J)
    shapes = [jax.ShapeDtypeStruct(shape, np.float64) for shape in whole.shapes]

    @jax.custom_jvp
    def value(x: list[Any]) -> Any:
        return _called(whole.value, jax.ShapeDtypeStruct((), np.float64), x)

    @jax.custom_jvp
    def derivative(x: list[Any]) -> Any:
        return _called(whole.derivative, shapes, x)

    @value.defjvp
    def _(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
        return value(*primals), sum(map(jnp.vdot, derivative(*primals), *tangents))

    @derivative.defjvp
    def _(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
        product = partial(_called, whole.hessian, shapes, *primals)
        # As a "solve" the product can be transposed, and a third derivative is refused.
        change = jax.lax.custom_linear_solve(
            product, *tangents, lambda _, d: product(d), symmetric=True
        )
        return derivative(*primals), change

    def reduced(*arrays: Any) -> Any:
        x = [jnp.asarray(array, jnp.float64) for array in arrays]
        whole.require_shapes(x)
        return value(x)

    return reduced


def _called(method: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """At once if the numbers are known, so that errors keep their kind."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        return jax.pure_callback(method, shapes, *arguments, vmap_method="sequential")
    return jax.tree.map(jnp.asarray, method(*arguments))


def _require_64_bits() -> None:
    if jnp.zeros(()).dtype != np.float64:
        raise ValueError(
            "JAX computes in 32 bits, in which solves do not converge. Call jax.config.update("
            '"jax_enable_x64", True) first.'
        )
