"""The public names, signatures and flags of a checkout: released_names.py > names.json

It describes whichever adjointfem Python finds, and the demos beside that.
"""

import argparse
import ast
import importlib
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import adjointfem
from adjointfem import physics
from adjointfem.schemes import Scheme
from adjointfem.schemes.table import Columns, Point
from mpi4py import MPI

from _adjointfem_cli.main import command_line

PACKAGES = ["multibody", "transport", "design", "uncertainty", "pyadjoint"]
PACKAGES += [
    f"physics.{m.name}" for m in pkgutil.iter_modules(physics.__path__) if m.name[0] != "_"
]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
OPERATOR = re.compile(
    r"__(call|getitem|len|iter|contains|enter|exit|float|neg|abs|r?(add|sub|mul|truediv|pow))__"
)


def is_ours(value):
    return getattr(value, "__module__", "").partition(".")[0] == "adjointfem"


def spelling(default):
    if default is MPI.COMM_WORLD:
        return "MPI.COMM_WORLD"
    return re.sub(r" at 0x\w+", "", repr(default))


def signature_of(function):
    """Each parameter as [name, kind], and its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [spelling(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes_of(cls):
    """Those that a class declares, lists in its docstring or assigns to self."""
    body = ast.parse(inspect.getsource(cls)).body[0]
    names = re.findall(r"(?m)^\s+(\w+): ", (cls.__doc__ or "").partition("Attributes:\n")[2])
    names += [node.target.id for node in body.body if isinstance(node, ast.AnnAssign)]
    for node in ast.walk(body):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                names.append(name)
    return names


def members_of(cls):
    """Its own and those of our base classes: a signature, or None for an attribute."""
    members = {}
    for base in filter(is_ours, reversed(cls.__mro__)):
        members |= dict.fromkeys(attributes_of(base))
        for name, value in vars(base).items():
            function = getattr(value, "__func__", value)
            members[name] = signature_of(function) if inspect.isfunction(function) else None
    return {n: m for n, m in members.items() if not n.startswith("_") or OPERATOR.fullmatch(n)}


def entries_of(name, value):
    if not inspect.isclass(value):
        return {name: signature_of(value) if inspect.isfunction(inspect.unwrap(value)) else None}
    maker = value.__new__ if issubclass(value, tuple) else value.__init__
    entries = {name: signature_of(maker)[1:] if inspect.isfunction(maker) else []}
    return entries | {f"{name}.{member}": m for member, m in members_of(value).items()}


def flags_of(name, parser):
    entries = {name: None}
    positions = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, below in action.choices.items():
                entries |= flags_of(f"{name} {command}", below)
            continue
        default = [] if action.required else [spelling(action.default)]
        for flag in action.option_strings:
            entries[f"{name} {flag}"] = [[f"nargs={action.nargs}", "FLAG", *default]]
            entries |= {f"{name} {flag} {choice}": None for choice in action.choices or ()}
        if not action.option_strings:
            positions.append([action.dest, "POSITIONAL_ONLY", *default])
        elif action.required:
            positions.append([action.dest, "KEYWORD_ONLY"])
    return entries | {name: positions}


class ParsedError(Exception):
    pass


def parser_of(demo):
    """Run a demo as far as it reads its arguments."""

    def stop(parser, *_):
        raise ParsedError(parser)

    original, argparse.ArgumentParser.parse_args = argparse.ArgumentParser.parse_args, stop
    sys.path.insert(0, str(demo.parent))  # for the harness
    try:
        exec(compile(demo.read_text("utf-8"), demo, "exec"), {"__file__": str(demo)})
    except ParsedError as parsed:
        return parsed.args[0]
    finally:
        sys.path.remove(str(demo.parent))
        argparse.ArgumentParser.parse_args = original


def snapshot():
    entries = flags_of("$ adjointfem", command_line())
    for module in [adjointfem, *(importlib.import_module(f"adjointfem.{p}") for p in PACKAGES)]:
        for name in module.__all__:
            entries |= entries_of(f"{module.__name__}.{name}", getattr(module, name))
    entries |= entries_of("adjointfem.schemes.Scheme", Scheme)
    for cls in (Columns, Point):
        entries |= entries_of(f"adjointfem.schemes.table.{cls.__name__}", cls)
    root = Path(adjointfem.__file__).parents[1]
    for demo in sorted((root / "demos").glob("*.py")):
        entries |= flags_of(f"$ {demo.name}", parser_of(demo))
    return json.loads(json.dumps(entries).replace(str(root), "."))


def breaks(released, today):
    """Why a program that was written for the released names might fail today."""
    faults = []
    for name, old in released.items():
        if name not in today:
            faults.append(f"{name} is gone")
        elif (old is None) != (today[name] is None):
            faults.append(f"{name} has changed between a function and a value")
        elif old is not None:
            faults += [f"{name}: {fault}" for fault in _changes(old, today[name])]
    return faults


def _changes(old, new):
    def key(name, kind, *_):
        """A caller never spells the name of *args."""
        return kind if kind.startswith("VAR") else name

    now = {key(*parameter): (place, *parameter[1:]) for place, parameter in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if key(name, kind) not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, *new_default = now.pop(key(name, kind))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new_kind}"
        elif kind in BY_POSITION and new_place != place:
            yield f"{name} has moved"
        if default and new_default != default:
            yield f"the default of {name} was {default[0]}"
    for name, (_, kind, *default) in now.items():
        if not (default or kind.startswith("VAR")):
            yield f"{name} is new and required"


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in snapshot().items())
    print("{\n" + ",\n".join(sorted(lines)) + "\n}")
