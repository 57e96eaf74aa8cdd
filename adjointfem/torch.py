"""PyTorch and adjointfem, each inside the other. It needs the extra ``adjointfem[torch]``."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from .laws import Operation
from .sensitivity import ReducedFunctional
from .sensitivity.whole import Whole, entries

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'adjointfem.torch needs PyTorch: pip install "adjointfem[torch]".', name=error.name
    ) from error

__all__ = ["entries", "function", "operation"]


def operation(f: Callable[..., Any]) -> Operation:
    """A function of tensors as an ``Operation``, with all its derivatives.

    Args:
        f: It takes one or more tensors of ``float64`` on the CPU, and gives one. Keep a network's
            weights in one ``Constant``, and pass them to it with ``torch.func.functional_call``.

    Example:
        >>> import adjointfem.torch, torch
        >>> wavy = af.torch.operation(lambda a, w: w[0] * torch.sin(w[1] * a))
        >>> af.integrate(wavy(x[0], fem.Constant(mesh, [2.0, np.pi])) * dx(degree=6))
        1.2732
    """

    def of(x: Any) -> Any:
        return f(*x) if isinstance(x, tuple) else f(x)

    def jvp(x: Any, dx: Any) -> Any:
        return torch.func.jvp(of, (x,), (dx,))[1]

    def vjp(x: Any, w: Any) -> Any:
        return torch.func.vjp(of, x)[1](w)[0]

    def hvp(x: Any, dx: Any, w: Any) -> Any:
        return torch.func.jvp(partial(vjp, w=w), (x,), (dx,))[1]

    actions: list[Any] = [f, jvp, vjp, hvp]
    return Operation(*map(_on_arrays, actions))


def function(J: ReducedFunctional) -> Callable[..., Any]:
    """A reduced functional as a function that PyTorch differentiates twice, backward.

    It takes a tensor for each control, shaped like that one's ``entries``, and assigns them. Under
    MPI, all ranks run the same program on whole tensors, and its calls are collective.

    Args:
        J: That of one functional.

    Example:
        >>> import adjointfem.torch, torch
        >>> s = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
        >>> af.torch.function(J)(s**2).backward()
        >>> float(s.grad)
        -0.125
    """
    whole = Whole(J)

    def reduced(*tensors: Any) -> Any:
        x = [torch.as_tensor(tensor, dtype=torch.float64) for tensor in tensors]
        whole.require_shapes(x)
        return _Value.apply(whole, *x)

    return reduced


class _Value(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, whole: Whole, *x: Any) -> Any:
        context.whole = whole
        context.save_for_backward(*x)
        return x[0].new_tensor(whole.value(_arrays(x)))

    @staticmethod
    def backward(context: Any, weight: Any) -> Any:
        slopes = _Derivative.apply(context.whole, *context.saved_tensors)
        return None, *(weight * slope for slope in slopes)


class _Derivative(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, whole: Whole, *x: Any) -> Any:
        context.whole = whole
        context.save_for_backward(*x)
        return tuple(map(x[0].new_tensor, whole.derivative(_arrays(x))))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *directions: Any) -> Any:
        x = context.saved_tensors
        return None, *map(x[0].new_tensor, context.whole.hessian(_arrays(x), _arrays(directions)))


def _arrays(tensors: Any) -> Any:
    return (
        tuple(map(_arrays, tensors))
        if isinstance(tensors, tuple)
        else tensors.detach().cpu().numpy()
    )


def _tensors(arrays: Any) -> Any:
    return tuple(map(_tensors, arrays)) if isinstance(arrays, tuple) else torch.tensor(arrays)


def _on_arrays(f: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(f, updated=())
    def converted(*arrays: Any) -> Any:
        return _arrays(f(*_tensors(arrays)))

    return converted
