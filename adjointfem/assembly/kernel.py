"""Compile forms over several meshes, which share constants and functions of real spaces.

DOLFINx integrates over one mesh at a time. A number is the same on every mesh, so each integral is
given twins of the other meshes' numbers, on its own mesh and in the same memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

from mpi4py import MPI
import ufl
from cffi import VerificationError  # type: ignore[import-untyped]
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms.check_arities import ArityMismatch
from ufl.algorithms.comparison_checker import ComplexComparisonError
from ufl.corealg.traversal import traverse_unique_terminals

from .._arrays import SCALAR, Array
from .._parallel import comm_of
from .._profile import timed
from ..symbolic.analytic import sesquilinear
from ..symbolic.compilable import compilable
from ..variables.expressions import Expr, Symbolic, is_zero, terminals
from ..variables.spaces import domain_of, is_shared, mesh_of_domain, space_on
from .cache import cached


@timed("compilation")
def compile_form(form: ufl.Form) -> list[fem.Form]:
    """The compiled parts that sum to a form; none for a zero. Collective."""
    parts: dict[tuple[ufl.Mesh, bool], list[ufl.Integral]] = {}
    integrals = () if is_zero(form) else compilable(form).integrals()
    # FFCx takes what it finds at a rule's single point for a constant of the cell, and would give
    # it to the other rules of that kind of integral too.
    finer = {i.integral_type() for i in integrals if not _may_have_one_point(i)}
    for integral in integrals:
        is_apart = _may_have_one_point(integral) and integral.integral_type() in finer
        parts.setdefault((integral.ufl_domain(), is_apart), []).append(integral)
    return [_compile_part(ufl.Form(part), domain) for (domain, _), part in parts.items()]


@timed("compilation")
def compile_expression(
    expression: Expr, points: Array, mesh: Mesh, comm: MPI.Intracomm | None = None
) -> fem.Expression:
    """An expression at points of a mesh's reference cell. Collective, on any other ``comm``."""
    expression = _on(compilable(expression), mesh.ufl_domain())
    with _explained("an expression"):
        options = cached((expression, points), comm or comm_of(mesh))
    return fem.Expression(expression, points, MPI.COMM_SELF, jit_options=options, dtype=SCALAR)


def _compile_part(form: ufl.Form, domain: ufl.Mesh) -> fem.Form:
    mesh = mesh_of_domain(domain)
    # On one cell, the optimiser takes far longer than it saves.
    runs_once = mesh.topology.index_map(mesh.topology.dim).size_global <= comm_of(mesh).size
    form = sesquilinear(_on(form, domain))
    with _explained("a form"):
        options = cached(form, comm_of(mesh), optimise=not runs_once)
    return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


@contextmanager
def _explained(subject: str) -> Iterator[None]:
    """Name the cause of a refusal, which may be a bare assertion, or no ``Exception`` at all."""
    try:
        yield
    except (OSError, MemoryError):
        raise
    except (Exception, ArityMismatch, ComplexComparisonError) as error:
        cause = f"{type(error).__name__}: {error}".rstrip(":. ")
        if isinstance(error, VerificationError):
            raise RuntimeError(
                f"The C compiler failed on the code for {subject} ({cause}). Its own message is "
                "above; if it fails on every form, run adjointfem doctor."
            ) from error
        raise ValueError(
            f"The form compiler, FFCx, cannot compile {subject} ({cause}). Write the term that "
            "holds this in another way, or interpolate it into a Function first."
        ) from error


def _may_have_one_point(integral: ufl.Integral) -> bool:
    metadata = integral.metadata()
    if "quadrature_weights" in metadata:
        return len(metadata["quadrature_weights"]) == 1
    return metadata.get("quadrature_degree") in (0, 1)


def _on(symbolic: Symbolic, domain: ufl.Mesh) -> Symbolic:
    is_form = isinstance(symbolic, ufl.Form)
    arguments = {
        terminal: None
        for part in ([i.integrand() for i in symbolic.integrals()] if is_form else [symbolic])
        for terminal in traverse_unique_terminals(part)
        if isinstance(terminal, ufl.Argument)
    }
    used = [*terminals(symbolic), *sorted(arguments, key=ufl.Argument.number)]
    foreign = [x for x in used if is_shared(x) and domain_of(x) != domain]
    return ufl.replace(symbolic, {x: _twin(x, domain) for x in foreign}) if foreign else symbolic


def _twin(terminal: Expr, domain: ufl.Mesh) -> Expr:
    if isinstance(terminal, ufl.Constant):
        twin = copy(terminal)
        ufl.Constant.__init__(twin, domain, terminal.ufl_shape)
        return twin
    space = space_on(terminal.ufl_function_space(), domain)
    if isinstance(terminal, ufl.Argument):
        return ufl.Argument(space, terminal.number())
    return fem.Function(space, x=terminal.x)
