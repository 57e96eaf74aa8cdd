"""DOLFINx's forms and expressions, from code that is already compiled. Neither communicates."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.fem.forms import form_cpp_class, get_integration_domains
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.algorithms.analysis import extract_constants

from .._arrays import SCALAR, Array
from ..variables.expressions import Expr
from .cache import Compiled, ffi

_SCALAR_NAME = np.dtype(SCALAR).name


class BoundForm(fem.Form):
    """A form on one mesh, with its functions, constants and regions."""

    def __init__(self, form: ufl.Form, code: Compiled) -> None:
        [(domain, markers)], ufcx = form.subdomain_data().items(), code.ufcx
        regions = {}
        for name, (first, *others) in markers.items():
            if any(tags is not first and tags is not None for tags in others):
                raise ValueError(
                    f"The {name} integrals of a form have different subdomain_data. Mark all "
                    "their regions in one MeshTags, and give that to each measure."
                )
            kind = fem.IntegralType[name]
            start, end = (ufcx.form_integral_offsets[kind.value + i] for i in (0, 1))
            ids = [ufcx.form_integral_ids[i] for i in range(start, end)]
            regions[kind] = get_integration_domains(kind, first, ids)
        spaces = _natives([argument.ufl_function_space() for argument in form.arguments()])
        inputs = _used(form.coefficients(), ufcx), _natives(form.constants())
        native = form_cpp_class(SCALAR)(
            [code.address], spaces, *inputs, regions, [], domain.ufl_cargo()
        )
        super().__init__(native, ufcx)
        self.source, self.constants = code.source, inputs[1]
        self.marked_vertices = dict(regions.get(fem.IntegralType.vertex, ()))
        """A cell and its vertex for each, by region. DOLFINx does not hand them back."""


class BoundExpression(fem.Expression):
    """An expression at points of the reference cell."""

    def __init__(self, expression: Expr, code: Compiled) -> None:
        spaces = _natives([a.ufl_function_space() for a in extract_arguments(expression)])
        self._ufl_expression, self._ufcx_expression, self._code = expression, code.ufcx, None
        self._argument_space = spaces[0] if spaces else None
        self._cpp_object = getattr(cpp.fem, f"create_expression_{_SCALAR_NAME}")(
            code.address,
            _used(extract_coefficients(expression), code.ufcx),
            _natives(extract_constants(expression)),
            [],
            self._argument_space,
        )

    def at_points(self, mesh: Mesh, cells: Array, numbers: Array) -> Array:
        """As ``eval``, at the point of each cell's number, if it was compiled ``singly``."""
        native, space = self._cpp_object, self.argument_space
        dofs = [space.element.space_dimension] if space else []
        values = np.zeros((len(cells), 1, *self.value_shape, *dofs), SCALAR)
        packed = np.column_stack(
            [numbers, cpp.fem.pack_coefficients(native, mesh._cpp_object, cells)]
        )
        constants = cpp.fem.pack_constants(native)
        cpp.fem.tabulate_expression(values, native, constants, packed, mesh._cpp_object, cells)
        return values

    def uniform(self) -> Callable[[], Array]:
        """What gives the value of a vector that needs no cell, until it is called again."""
        kernel = getattr(self._ufcx_expression, f"tabulate_tensor_{_SCALAR_NAME}")
        inputs = [
            constant.value.reshape(-1) for constant in extract_constants(self._ufl_expression)
        ]
        values, packed = np.zeros(self.value_shape, SCALAR), np.concatenate(inputs)
        to, given = (ffi().cast("void *", x.ctypes.data) for x in (values, packed))
        none = ffi().NULL

        def evaluate() -> Array:
            values[:] = 0
            np.concatenate(inputs, out=packed)
            kernel(to, none, given, none, none, none, none)
            return values

        return evaluate


def _used(functions: Sequence[fem.Function], ufcx: Any) -> list[Any]:
    places = ufcx.original_coefficient_positions
    return _natives([functions[places[i]] for i in range(ufcx.num_coefficients)])


def _natives(wrappers: Sequence[Any]) -> list[Any]:
    return [wrapper._cpp_object for wrapper in wrappers]
