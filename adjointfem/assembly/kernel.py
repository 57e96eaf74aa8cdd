"""Compile forms into kernels, which are the only way to assemble.

Each integral is given twins of the other meshes' constants and functions, on its own mesh and in
the same memory.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from typing import Protocol

from mpi4py import MPI
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from petsc4py import PETSc
from ufl.algorithms.check_arities import ArityMismatch
from ufl.algorithms.comparison_checker import ComplexComparisonError
from ufl.corealg.traversal import traverse_unique_terminals

from .._arrays import SCALAR, Array
from .._native import CompilerError
from .._parallel import comm_of
from .._profile import timed
from ..symbolic.analytic import sesquilinear
from ..symbolic.calls import calls_in
from ..symbolic.compilable import compilable, merged
from ..variables.expressions import Expr, Symbolic, is_zero, terminals
from ..variables.patches import Patch
from ..variables.spaces import domain_of, mesh_of_domain
from ..variables.twins import space_on
from .binding import BoundExpression, BoundForm
from .cache import compiling
from .calls import CallingExpression, CallingKernel
from .direct import DirectIntegral
from .integrals import UnsuitedError, cell_count
from .vectorised import VectorisedKernel, repays

OFTEN = 50


class Kernel(Protocol):
    """A compiled form."""

    def add_to(self, out: Array | PETSc.Mat) -> None:
        """Add this rank's cells' part, at the present values. Nothing communicates.

        ``out`` is an array of one number, a function's array with its ghosts, or a matrix.
        """


COMPILERS: list[Callable[[ufl.Form], Kernel | None]] = []
"""They are tried in turn before FFCx. Each is collective, and declines a form with None."""


class FfcxKernel:
    """DOLFINx's own assembly, which takes any form. Its ``parts`` sum to that; a zero has none.

    If it is called often on few cells, it goes on without DOLFINx.
    """

    def __init__(self, parts: list[BoundForm]) -> None:
        self.parts, self._calls = parts, 0
        self._direct: list[DirectIntegral] | None = None

    def add_to(self, out: Array | PETSc.Mat) -> None:
        self._calls += 1
        if self._calls == OFTEN:
            with suppress(UnsuitedError, CompilerError):
                self._direct = DirectIntegral.all_of(self.parts)
        if self._direct is None:
            self._add_by_dolfinx(out)
        for integral in self._direct or ():
            integral.add_to(out)

    def _add_by_dolfinx(self, out: Array | PETSc.Mat) -> None:
        for part in self.parts:
            if isinstance(out, PETSc.Mat):
                dolfinx.fem.petsc.assemble_matrix(out, part)
            elif part.rank:
                fem.assemble_vector(out, part)
            else:
                out += fem.assemble_scalar(part)


def compile_form(form: ufl.Form) -> Kernel:
    """By the first compiler that takes it. Collective."""
    return compile_forms([form])[0]


@timed("compilation")
def compile_forms(forms: Sequence[ufl.Form]) -> list[Kernel]:
    """The C compiler works on each while FFCx writes the next. Collective."""
    return [finish() for finish in [*map(_begin, forms)]]


def _begin(form: ufl.Form) -> Callable[[], Kernel]:
    offers = (compiler(form) for compiler in (() if is_zero(form) else COMPILERS))
    if (kernel := next((offer for offer in offers if offer is not None), None)) is not None:
        return lambda: kernel
    if calls_in(form):
        return partial(_calling, form)
    finish = _begin_by_ffcx(form)
    return lambda: _vectorised(reference := finish(), form) or reference


class Kernels(list[Kernel]):
    """The sum of some."""

    def add_to(self, out: Array | PETSc.Mat) -> None:
        for kernel in self:
            kernel.add_to(out)


def _calling(form: ufl.Form) -> Kernel:
    """With a part for each measure whose integrands call Python."""
    kernels = Kernels([compile_form(ufl.Form([i for i in form.integrals() if not calls_in(i)]))])
    for integral in merged([*filter(calls_in, form.integrals())]):
        mesh, patch = mesh_of_domain(integral.ufl_domain()), integral.subdomain_data()
        compile_at = partial(compile_expression, mesh=mesh, patch=patch)
        kernels.append(CallingKernel(integral, compile_form, compile_at))
    return kernels


@timed("assembly")
def share_of(kernel: Kernel) -> Array:
    """This rank's part of a scalar form."""
    kernel.add_to(share := np.zeros(1, dtype=SCALAR))
    number: Array = share[0]
    return number


def vector_of(form: ufl.Form) -> la.Vector:
    """A linear form, compiled and assembled, with its ghosts up to date. Collective."""
    vector = fem.create_vector(form.arguments()[0].ufl_function_space())
    compile_form(form).add_to(vector.array)
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector


@timed("compilation")
def compile_by_ffcx(form: ufl.Form) -> FfcxKernel:
    """A part for each mesh, patch and kind of rule. Collective."""
    return _begin_by_ffcx(form)()


def _begin_by_ffcx(form: ufl.Form) -> Callable[[], FfcxKernel]:
    parts: dict[tuple[ufl.Mesh, bool, int], list[ufl.Integral]] = {}
    integrals = () if is_zero(form) else compilable(form).integrals()
    # FFCx takes what it finds at a rule's single point for a constant of the cell, and would give
    # it to the other rules of that kind of integral too.
    finer = {i.integral_type() for i in integrals if not _may_have_one_point(i)}
    for integral in integrals:
        is_apart = _may_have_one_point(integral) and integral.integral_type() in finer
        patch = id(data) if isinstance(data := integral.subdomain_data(), Patch) else 0
        parts.setdefault((integral.ufl_domain(), is_apart, patch), []).append(integral)
    begun = [_begin_part(ufl.Form(part), domain) for (domain, *_), part in parts.items()]
    return lambda: FfcxKernel([finish() for finish in begun])


@timed("compilation")
def compile_expression(
    expression: Expr,
    points: Array,
    mesh: Mesh,
    comm: MPI.Intracomm | None = None,
    singly: bool = False,
    patch: object = None,
) -> fem.Expression | CallingExpression:
    """An expression at points of a mesh's reference cell. Collective, on any other ``comm``.

    ``singly``, it is evaluated at one of them in each cell, by ``at_points``.
    """
    if calls_in(expression):
        again = partial(
            compile_expression, points=points, mesh=mesh, comm=comm, singly=singly, patch=patch
        )
        return CallingExpression(expression, points, mesh, singly, again)
    expression = _on(compilable(expression), mesh.ufl_domain(), patch)
    with _explained("an expression"):
        if others := {np.dtype(getattr(t, "dtype", SCALAR)) for t in terminals(expression)} - {
            np.dtype(SCALAR)
        }:
            # Our kernels are of one type, and on the complex build results are real.
            return fem.Expression(expression, points, comm or comm_of(mesh), dtype=others.pop())
        load = compiling((expression, np.atleast_2d(points)), comm or comm_of(mesh), singly=singly)
    return BoundExpression(expression, load())


def compile_numbers(scalars: Sequence[Expr], mesh: Mesh) -> Callable[[], Array]:
    """What gives the present values of some expressions in constants alone. Collective."""
    anywhere = np.zeros(mesh.topology.dim)
    compiled = compile_expression(ufl.as_vector(scalars), anywhere, mesh)
    assert isinstance(compiled, BoundExpression)
    return compiled.uniform()


def _vectorised(reference: FfcxKernel, form: ufl.Form) -> VectorisedKernel | None:
    """The same kernel for vectors of cells, where that repays its compilation."""
    inside = [i for i in form.integrals() if i.integral_type() in ("cell", "interior_facet")]
    meshes = [mesh_of_domain(i.ufl_domain()) for i in inside] if reference.parts else []
    if not any(map(repays, meshes)):
        return None
    try:
        return VectorisedKernel(reference.parts)
    except UnsuitedError:
        return None


def _begin_part(form: ufl.Form, domain: ufl.Mesh) -> Callable[[], BoundForm]:
    mesh = mesh_of_domain(domain)
    # On one cell, the optimiser takes far longer than it saves.
    runs_once = cell_count(mesh) <= comm_of(mesh).size
    form = sesquilinear(_on(form, domain, form.integrals()[0].subdomain_data()))
    with _explained("a form"):
        load = compiling(form, comm_of(mesh), optimise=not runs_once)
    return lambda: BoundForm(form, load())


@contextmanager
def _explained(subject: str) -> Iterator[None]:
    """Name the cause of a refusal, which may be a bare assertion, or no ``Exception`` at all."""
    try:
        yield
    except (OSError, MemoryError, CompilerError):
        raise
    except (Exception, ArityMismatch, ComplexComparisonError) as error:
        cause = f"{type(error).__name__}: {error}".rstrip(":. ")
        raise ValueError(
            f"The form compiler, FFCx, cannot compile {subject} ({cause}). Write the term that "
            "holds this in another way, or interpolate it into a Function first."
        ) from error


def _may_have_one_point(integral: ufl.Integral) -> bool:
    metadata = integral.metadata()
    if "quadrature_weights" in metadata:
        return len(metadata["quadrature_weights"]) == 1
    return metadata.get("quadrature_degree") in (0, 1)


def _on(symbolic: Symbolic, domain: ufl.Mesh, patch: object = None) -> Symbolic:
    is_form = isinstance(symbolic, ufl.Form)
    arguments = {
        terminal: None
        for part in ([i.integrand() for i in symbolic.integrals()] if is_form else [symbolic])
        for terminal in traverse_unique_terminals(part)
        if isinstance(terminal, ufl.Argument)
    }
    used = [*terminals(symbolic), *sorted(arguments, key=ufl.Argument.number)]
    foreign = [x for x in used if domain_of(x) != domain]
    twins = {x: _twin(x, domain, patch) for x in foreign}
    return ufl.replace(symbolic, twins) if twins else symbolic


def _twin(terminal: Expr, domain: ufl.Mesh, patch: object) -> Expr:
    if isinstance(terminal, ufl.Constant):
        twin = copy(terminal)
        ufl.Constant.__init__(twin, domain, terminal.ufl_shape)
        return twin
    space = space_on(terminal.ufl_function_space(), domain, patch)
    if isinstance(terminal, ufl.Argument):
        return ufl.Argument(space, terminal.number())
    return fem.Function(space, x=terminal.x)
