"""Write the API reference, docs/reference/, from the docstrings: python scripts/reference.py"""

import ast
import dataclasses
import enum
import functools
import importlib
import inspect
import itertools
import re
import sys
import textwrap
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from unittest import mock

from adjointfem.schemes.scheme import Scheme
from mpi4py import MPI

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Written by scripts/reference.py. Change the docstrings, and run make reference. -->"

# Each public module, with the page of the manual that explains it.
MODULES = {
    "adjointfem": "tutorial",
    "adjointfem.physics.heat": "heat",
    "adjointfem.physics.solid": "solids",
    "adjointfem.physics.plate": "plates",
    "adjointfem.physics.shell": "shells",
    "adjointfem.physics.laminate": "shells",
    "adjointfem.physics.contact": "contact",
    "adjointfem.physics.flow": "flow",
    "adjointfem.physics.fsi": "coupled",
    "adjointfem.physics.waves": "waves",
    "adjointfem.physics.tensors": "solids",
    "adjointfem.physics.axisymmetric": "axisymmetric",
    "adjointfem.physics.homogenization": "homogenization",
    "adjointfem.design": "design",
    "adjointfem.meshing": "meshing",
    "adjointfem.multibody": "multibody",
    "adjointfem.transport": "transport",
    "adjointfem.uncertainty": "uncertainty",
    "adjointfem.inference": "inference",
    "adjointfem.pyadjoint": "pyadjoint",
    "adjointfem.jax": "operations",
    "adjointfem.torch": "operations",
    "adjointfem.openmdao": "operations",
}

# The topics of the long pages, each with the submodules whose names it takes.
TOPICS = {
    "adjointfem": {
        "Meshes": "io.meshes",
        "States and data": "variables symbolic terms",
        "Problems": "problems engine",
        "Conditions between unknowns": "conditions",
        "Tables, point sources and your own code": "laws",
        "Schemes": "schemes",
        "Functionals": "functionals",
        "Derivatives": "sensitivity",
        "Many cases": "ensembles",
        "Optimisation": "optimize",
        "Vibration and stability": "spectral",
        "Solvers": "solvers linalg _errors",
        "Long runs": "storage _progress _profile",
        "Sensors' files": "io.measurements",
        "Results": "io.results",
    },
    "adjointfem.physics.solid": {
        "Linear materials": "_linear _anisotropic _kinematics",
        "Hyperelastic materials": "_hyperelastic _rubber",
        "Plasticity": "_plasticity _finite_plasticity _hardening",
        "Viscoelasticity": "_viscoelastic",
        "Loads": "_loads",
        "Quantities": "_quantities",
    },
    "adjointfem.design": {
        "Fields and densities": "_links _densities _filters _regions",
        "Sizes and manufacture": "_cone _manufacturing",
        "Bases": "_bases",
        "Level sets": "_level_sets",
        "Symmetry": "_symmetry",
        "Mesh motion": "_motion",
    },
    "adjointfem.multibody": {
        "Systems and frames": "_system _frames",
        "Bodies": "_rigid _beams _sections _lines _shells _solids",
        "Joints and springs": "_joints _springs",
    },
}

# Classes that users are handed, and never build.
RESULTS = {
    "DifferenceTable",
    "Frame",
    "Functional",
    "Ledger",
    "MarkovChain",
    "Measurements",
    "Placement",
    "Prediction",
    "Prior",
    "OptimizationResult",
    "RemeshedResult",
    "SensorPositions",
    "ShellDeck",
    "Snapshot",
    "SolverError",
    "TaylorResult",
}
OPERATORS = {"__call__", "__getitem__"}

# What runs before each example, in tests/test_docstrings.py.
PRELUDE = """\
import adjointfem as af
import dolfinx, numpy as np, ufl
from adjointfem import design, inference, meshing, multibody, transport, uncertainty
from adjointfem.physics import contact, flow, fsi, heat, homogenization, laminate, plate, shell
from adjointfem.physics import solid, tensors, waves
from dolfinx import fem
from mpi4py import MPI
from ufl import grad, inner

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
sides = {"left": lambda x: np.isclose(x[0], 0), "right": lambda x: np.isclose(x[0], 1)}
domain = af.Domain(mesh, boundaries=sides)
dx, ds, left, right = domain.dx, domain.ds, domain.facets("left"), domain.facets("right")
x, t, times = ufl.SpatialCoordinate(mesh), af.Time(mesh), np.linspace(0, 1, 5)
V, W = fem.functionspace(mesh, ("P", 1)), fem.functionspace(mesh, ("P", 1, (2,)))
u, v = af.State(V, "u"), ufl.TestFunction(V)  # a scalar and its test function
w, z = af.State(W, "w"), ufl.TestFunction(W)  # a vector and its test function
k, rho = fem.Constant(mesh, dolfinx.default_scalar_type(1)), design.densities(mesh, 0.5)

R, bcs = k * inner(grad(u), grad(v)) * dx - v * ds("right"), [af.DirichletBC(V, 0, left)]
problem = af.SteadyProblem(R, u, bcs)  # whose solution is u = x[0] / k
transient = af.TransientProblem(af.Dt(u) * v * dx + R, u, bcs, scheme=af.BDF(2), times=times)
J = af.ReducedFunctional(u * dx, problem, k)  # 1 / (2 k)
misfit = af.ReducedFunctional((u - x[0] / 2) ** 2 * dx, problem, k)  # zero at k = 2

surface = shell.surface_mesh((lambda a, b: (a, b, 0), (1, 1)))
S, rim = shell.function_space(surface), af.Domain(surface, boundaries=sides).facets("left")
s, r = af.State(S, "s"), ufl.TestFunction(S)  # a shell's field and its test function

system = multibody.System(gravity=(0, 0, -9.81))
body = multibody.RigidBody(system, mass=1, inertia=0.01, centre=(1, 0, 0))
"""


class Entry(NamedTuple):
    """A public name or member."""

    name: str
    usage: str
    """How it is called, or else its name."""
    doc: str


def is_ours(value: object) -> bool:
    return getattr(value, "__module__", "").partition(".")[0] == "adjointfem"


def lineage(cls: type) -> list[type]:
    """A class and its bases, but for those of other packages."""
    return [base for base in cls.__mro__ if is_ours(base)]


class Verbatim(str):
    __repr__ = str.__str__


def parameters(function: Any, *, is_bound: bool = False) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())[is_bound:]


def arguments_of(name: str, value: Any) -> list[inspect.Parameter] | None:
    """Those of a public function or class, or None if users never call it."""
    if not inspect.isclass(value):
        return parameters(value) if inspect.isfunction(inspect.unwrap(value)) else None
    if name in RESULTS or inspect.isabstract(value):
        return None
    has_arguments = value.__init__ is not object.__init__
    return parameters(value.__init__, is_bound=True) if has_arguments else []


def written(arguments: list[inspect.Parameter]) -> list[str]:
    """As they are written, without annotations."""
    listed = []
    for parameter in arguments:
        default = Verbatim("MPI.COMM_WORLD") if parameter.default is MPI.COMM_WORLD else None
        listed.append(
            parameter.replace(annotation=parameter.empty, default=default or parameter.default)
        )
    text = str(inspect.Signature(listed))[1:-1]
    return re.split(r", (?![^()]*\))", text) if text else []


def call(name: str, listed: list[str]) -> str:
    """A call, on several lines if it is long."""
    joined = ", ".join(listed)
    if len(name + joined) < 95:
        return f"{name}({joined})"
    rows = [""]
    for parameter in listed:
        if len(rows[-1] + parameter) > 90:
            rows.append("")
        rows[-1] += f" {parameter},"
    return "\n".join([f"{name}(", *(f"   {row}" for row in rows), ")"])


@functools.cache
def source_of(module: str) -> ast.Module:
    return ast.parse(inspect.getsource(sys.modules[module]))


def assignments(body: list[ast.stmt]) -> Iterator[tuple[str, str]]:
    """The names that some statements assign, each with the docstring that follows it, or ""."""
    for statement, following in itertools.pairwise([*body, None]):
        match following:
            case ast.Expr(ast.Constant(str(text))):
                doc = inspect.cleandoc(text)
            case _:
                doc = ""
        match statement:
            case ast.Assign(targets):
                for target in targets:
                    names = target.elts if isinstance(target, ast.Tuple) else [target]
                    yield from ((ast.unparse(name), doc) for name in names)
            case ast.AnnAssign(target):
                yield ast.unparse(target), doc


def attributes_of(cls: type) -> dict[str, str]:
    """Those with a docstring, in the class's body, its methods or a section "Attributes"."""
    body = next(
        node.body
        for node in source_of(cls.__module__).body
        if isinstance(node, ast.ClassDef) and node.name == cls.__name__
    )
    found = dict(assignments(body))
    for node in body:
        if isinstance(node, ast.FunctionDef):
            found |= {
                name.removeprefix("self."): doc
                for name, doc in assignments(node.body)
                if doc and name.startswith("self.")
            }
    found |= items_of(sections_of(own_doc(cls)).get("Attributes", ""))
    return {name: doc for name, doc in found.items() if doc}


def sections_of(doc: str) -> dict[str, str]:
    """A docstring's sections by their headings, in its order. The prose before them has ""."""
    prose, *rest = re.split(r"\n\n(Args|Returns|Attributes|Example):\n", doc)
    return {"": prose} | dict(zip(rest[::2], map(textwrap.dedent, rest[1::2]), strict=True))


def items_of(section: str) -> dict[str, str]:
    """The entries "name: meaning" of a section."""
    found = re.findall(r"^(\**\w+): (.*(?:\n .*)*)", section, re.MULTILINE)
    return {name: " ".join(meaning.split()) for name, meaning in found}


def own_doc(value: object) -> str:
    """Its docstring: neither a base class's, nor the signature that a dataclass falls back on."""
    doc = inspect.cleandoc(value.__doc__ or "")
    is_made_up = dataclasses.is_dataclass(value) and doc.startswith(f"{value.__name__}(")
    return "" if is_made_up else doc


def members_of(cls: type) -> Iterator[Entry]:
    """The documented attributes, the properties and the methods, its own and inherited ones."""
    attributes: dict[str, str] = {}
    definitions: dict[str, list[Any]] = {}
    for base in lineage(cls):
        for name, doc in attributes_of(base).items():
            attributes.setdefault(name, doc)
        for name, value in vars(base).items():
            if inspect.isroutine(value) or isinstance(value, property):
                definitions.setdefault(name, []).append(value)

    def is_public(name: str) -> bool:
        builds_tables = issubclass(cls, Scheme) and hasattr(Scheme, name)
        return name in OPERATORS or not (name.startswith("_") or builds_tables)

    for name, doc in attributes.items():
        if is_public(name) and name not in definitions:
            yield Entry(name, name, doc)
    methods = []
    for name in filter(is_public, definitions):
        value = definitions[name][0]
        doc = next(filter(None, map(own_doc, definitions[name])), attributes.get(name, ""))
        if isinstance(value, property | functools.cached_property):
            yield Entry(name, name, doc)
            continue
        function = getattr(value, "__func__", value)
        listed = written(parameters(function, is_bound=not isinstance(value, staticmethod)))
        owner = "" if function is value else f"{cls.__name__}."
        methods.append(Entry(name, f"{owner}{name}({', '.join(listed)})", doc))
    yield from methods


def home_of(module: ModuleType, name: str) -> str:
    """The module that defines a public name."""
    return getattr(getattr(module, name), "__module__", module.__name__)


def entry_of(module: ModuleType, name: str) -> Entry:
    value = getattr(module, name)
    if (arguments := arguments_of(name, value)) is not None:
        return Entry(name, call(name, written(arguments)), own_doc(value))
    if inspect.isclass(value):
        return Entry(name, name, own_doc(value))
    is_listed = isinstance(value, enum.Enum)
    body = source_of(home_of(module, name)).body
    doc = (attributes_of(type(value)) if is_listed else dict(assignments(body))).get(name, "")
    return Entry(name, f"{name} = {value}" if isinstance(value, float) else name, doc)


def inline(text: str) -> str:
    """Prose on one line, with its code spans kept, and all else that Markdown reads escaped."""

    def convert(match: re.Match[str]) -> str:
        return f"`{match['code']}`" if match["code"] else f"\\{match[0]}"

    code = r"(?P<ticks>``?)(?P<code>.+?)(?P=ticks)"
    special = r"[\\*<|$~\[]|(?<![^\W_])_|_(?![^\W_])|^[#>+-]"
    return re.sub(f"{code}|{special}", convert, " ".join(text.split()))


def table(lines: list[str]) -> str:
    """A simple table of reStructuredText, whose first rule marks the columns."""
    starts = [rule.start() for rule in re.finditer("=+", lines[0])]
    head, *rows = (
        [inline(line[a:b]) for a, b in itertools.pairwise([*starts, None])]
        for line in lines
        if not line.startswith("=")
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


def markdown(doc: str) -> str:
    """All but the attributes, which are listed with the other members."""
    blocks, sections = [], sections_of(doc)
    for block in re.split(r"\n\n+", sections[""]):
        if block.startswith(" "):
            blocks.append(f"```text\n{textwrap.dedent(block)}\n```")
        elif re.match("=+ +=", block):
            blocks.append(table(block.splitlines()))
        elif block.startswith("- "):
            blocks.append("\n".join(f"- {inline(item)}" for item in block[2:].split("\n- ")))
        else:
            blocks.append(inline(re.sub("::$", ":", block)))
    if arguments := items_of(sections.get("Args", "")):
        items = (f"- `{name}`: {inline(meaning)}" for name, meaning in arguments.items())
        blocks += ["Arguments:", "\n".join(items)]
    if "Returns" in sections:
        blocks.append(f"Returns: {inline(sections['Returns'])}")
    if "Example" in sections:
        blocks.append(f"```python\n{sections['Example']}\n```")
    return "\n\n".join(blocks)


def section(module: ModuleType, name: str, level: int) -> Iterator[str]:
    value, entry = getattr(module, name), entry_of(module, name)
    yield f"{'#' * level} `{name}`"
    if entry.usage != name:
        yield f"```py\n{entry.usage}\n```"
    yield markdown(entry.doc)
    if inspect.isclass(value) and (members := list(members_of(value))):
        items = (f"**`{member.usage}`**: {markdown(member.doc)}" for member in members)
        yield "Members:"
        yield "\n".join("- " + textwrap.indent(item, "  ").lstrip() for item in items)


def topics_of(module: ModuleType) -> dict[str, list[str]]:
    """The public names, in alphabetical order within each topic. A short page has one, ""."""
    names = sorted(module.__all__, key=lambda name: (name.lower(), name))
    if module.__name__ not in TOPICS:
        return {"": names}
    topics = {}
    for topic, submodules in TOPICS[module.__name__].items():
        homes = tuple(f"{module.__name__}.{submodule}." for submodule in submodules.split())
        topics[topic] = [name for name in names if f"{home_of(module, name)}.".startswith(homes)]
    if strays := set(names).difference(*topics.values()):
        raise LookupError(f"Give {sorted(strays)} of {module.__name__} a topic in TOPICS.")
    return topics


def anchors_of(topics: dict[str, list[str]]) -> dict[str, str]:
    """Those that GitHub gives the names' headings: it numbers any that differ only in case."""
    seen, anchors = [], {}
    for topic, names in topics.items():
        seen.append(topic.lower())
        for name in names:
            count = seen.count(name.lower())
            anchors[name] = name.lower() + (f"-{count}" if count else "")
            seen.append(name.lower())
    return anchors


def page(module: ModuleType) -> Iterator[str]:
    topics, guide = topics_of(module), MODULES[module.__name__]
    anchors = anchors_of(topics)
    title = (FOLDER.parent / f"{guide}.md").read_text("utf-8").partition("\n")[0].removeprefix("# ")
    yield f"# `{module.__name__}`"
    yield markdown(own_doc(module))
    yield f"See also [{title}](../{guide}.md), and the [other modules](README.md)."
    links = {
        topic: ", ".join(f"[`{name}`](#{anchors[name]})" for name in names)
        for topic, names in topics.items()
    }
    rows = (f"| {topic} | {listed} |" for topic, listed in links.items())
    yield links.get("") or "\n".join(["| Topic | Names |", "|---|---|", *rows])
    for topic, names in topics.items():
        if topic:
            yield f"## {topic}"
        for name in names:
            yield from section(module, name, level=3 if topic else 2)


def index(modules: list[ModuleType]) -> Iterator[str]:
    yield "# Reference"
    yield (
        "Every public name, with its signature and its docstring. All other modules, and all "
        "names that begin with an underscore, are internal."
    )
    yield (
        "A *collective* call must be made by every MPI rank, in the same order. A class that "
        "shows no signature is one that you are handed, and do not build. Members that come from "
        "DOLFINx or UFL are left out."
    )
    rows = (
        f"| [`{module.__name__}`]({module.__name__}.md) | "
        f"{inline(own_doc(module).partition('\n')[0])} |"
        for module in modules
    )
    yield "\n".join(["| Module | Holds |", "|---|---|", *rows])
    yield "## The examples"
    yield "Each runs as a test, in an empty folder, after these lines. Its numbers are rounded."
    yield f"```python\n{PRELUDE}```"


def imported(name: str) -> ModuleType:
    """A public module. A mock may stand in for PyTorch, which takes gigabytes."""
    if name != "adjointfem.torch" or find_spec("torch"):
        return importlib.import_module(name)
    with mock.patch.dict(sys.modules, torch=mock.MagicMock()):
        return importlib.import_module(name)


def public_modules() -> list[ModuleType]:
    return [imported(name) for name in MODULES]


def pages() -> dict[str, str]:
    """The text of each file."""
    modules = public_modules()
    blocks = {"README": index(modules)} | {module.__name__: page(module) for module in modules}
    return {f"{name}.md": "\n\n".join([NOTICE, *text]) + "\n" for name, text in blocks.items()}


def main() -> None:
    texts = pages()
    FOLDER.mkdir(exist_ok=True)
    for path in FOLDER.glob("*.md"):
        path.unlink()
    for name, text in texts.items():
        (FOLDER / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
