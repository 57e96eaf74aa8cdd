"""DOLFINx's forms and expressions, from code that is already compiled. Neither communicates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.fem.forms import form_cpp_class, get_integration_domains
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.algorithms.analysis import extract_constants

from .._arrays import SCALAR
from ..variables.expressions import Expr
from .cache import Compiled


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
        self.source = code.source


class BoundExpression(fem.Expression):
    """An expression at points of the reference cell."""

    def __init__(self, expression: Expr, code: Compiled) -> None:
        spaces = _natives([a.ufl_function_space() for a in extract_arguments(expression)])
        self._ufl_expression, self._ufcx_expression, self._code = expression, code.ufcx, None
        self._argument_space = spaces[0] if spaces else None
        self._cpp_object = getattr(cpp.fem, f"create_expression_{np.dtype(SCALAR).name}")(
            code.address,
            _used(extract_coefficients(expression), code.ufcx),
            _natives(extract_constants(expression)),
            [],
            self._argument_space,
        )


def _used(functions: Sequence[fem.Function], ufcx: Any) -> list[Any]:
    places = ufcx.original_coefficient_positions
    return _natives([functions[places[i]] for i in range(ufcx.num_coefficients)])


def _natives(wrappers: Sequence[Any]) -> list[Any]:
    return [wrapper._cpp_object for wrapper in wrappers]
