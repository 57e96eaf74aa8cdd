"""The public docstrings' arguments and examples, and the public objects' reprs."""

import ast
import dataclasses
import doctest
import inspect
import re
from importlib.util import find_spec

import adjointfem as af
from adjointfem._repr import brief
import numpy as np
import pytest
import ufl
from cases import interval
from dolfinx import default_scalar_type, fem
from test_reference import reference

NUMBER = re.compile(r"((?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?)")


def public_callables():
    """Each function and class by its full name, with its arguments if users call it."""
    for name in reference.MODULES:
        if (extra := name.rpartition(".")[2]) in ("pyadjoint", "jax", "openmdao") and not find_spec(
            extra
        ):
            continue
        module = reference.imported(name)
        for public in module.__all__:
            value = getattr(module, public)
            arguments = reference.arguments_of(public, value)
            if arguments is not None or inspect.isclass(value):
                yield f"{name}.{public}".removeprefix("adjointfem."), (value, arguments or [])


def methods_of(callables):
    """The public ones, each under the first class that has it."""
    found = {}
    for name, (cls, _) in callables.items():
        for member in reference.members_of(cls) if inspect.isclass(cls) else ():
            method = getattr(cls, member.name, None)
            if inspect.isfunction(function := getattr(method, "__func__", method)):
                found.setdefault(function, f"{name}.{member.name}")
    return {name: (f, reference.parameters(f, is_bound=True)) for f, name in found.items()}


def sections_of(value):
    return reference.sections_of(reference.own_doc(value))


CALLABLES = dict(public_callables())
DOCUMENTED = CALLABLES | methods_of(CALLABLES)
EXAMPLES = {
    name: example
    for name, (value, _) in DOCUMENTED.items()
    if (example := sections_of(value).get("Example"))
}


def test_every_function_and_class_has_an_example():
    assert [name for name in CALLABLES if name not in EXAMPLES] == []


def test_the_arguments_are_those_of_the_signature():
    """A method need not list them, but lists all if it lists any."""
    wrong = {}
    for name, (value, arguments) in DOCUMENTED.items():
        listed = [key.lstrip("*") for key in reference.items_of(sections_of(value).get("Args", ""))]
        if (listed or name in CALLABLES) and listed != [argument.name for argument in arguments]:
            wrong[name] = listed
    assert wrong == {}


def test_the_sections_are_in_order():
    order = ["", "Args", "Returns", "Attributes", "Example"]
    headings = {name: list(sections_of(value)) for name, (value, _) in DOCUMENTED.items()}
    assert [name for name, own in headings.items() if own != sorted(own, key=order.index)] == []


def test_every_example_is_a_few_lines_of_python():
    for name, text in EXAMPLES.items():
        source = "".join(example.source for example in doctest.DocTestParser().get_examples(text))
        assert text.startswith(">>> "), name
        assert source.count("\n") <= 5, name
        ast.parse(source, name)


def has_ufls_repr(cls):
    """UFL sorts constants by their reprs, so a form's signature rests on them, and with that the
    name of a restart folder."""
    return issubclass(cls, fem.Constant)


def test_every_class_has_a_repr_of_its_own():
    classes = {name: cls for name, (cls, _) in CALLABLES.items() if inspect.isclass(cls)}
    inherited = (object.__repr__, fem.Function.__repr__, fem.Constant.__repr__)
    assert [
        name for name, c in classes.items() if c.__repr__ in inherited and not has_ufls_repr(c)
    ] == []


def test_a_repr_shows_ufl_in_full_only_if_it_is_short():
    u = af.State(fem.functionspace(interval(2), ("P", 1)), "u")
    doubling = u
    for _ in range(100):  # whose text would have 2^100 terms
        doubling = ufl.sin(doubling) * doubling
    assert brief(u**2 * ufl.dx + (u + 1) * ufl.ds) == "u ** 2 * dx + (1 + u) * ds"
    assert brief([doubling, doubling * ufl.dx]) == "[<expression in u>, <form in u>]"
    assert brief(list(range(9))) == "[0, 1, 2, ...]"


def test_namesakes_share_a_repr_but_not_a_hash():
    """UFL hashes reprs, so its sets and caches would otherwise be searched one entry at a time."""
    V = fem.functionspace(interval(2), ("P", 1))
    for make in (lambda: af.State(V), lambda: af.TimeSeries(V, [0, 1])):
        first, second = make(), make()
        assert repr(first) == repr(second)
        assert hash(first) != hash(second)


def test_a_series_of_numbers_keeps_ufls_repr():
    series = af.TimeSeries(interval(2), [0, 1])
    assert repr(series) == fem.Constant.__repr__(series)


class RoundingChecker(doctest.OutputChecker):
    """Numbers must agree to about four digits, and the text between them but for spaces."""

    def check_output(self, want, got, optionflags):
        wanted, found = NUMBER.split(want), NUMBER.split(got)
        words = [["".join(text.split()) for text in parts[::2]] for parts in (wanted, found)]
        numbers = [list(map(float, parts[1::2])) for parts in (wanted, found)]
        return words[0] == words[1] and numbers[1] == pytest.approx(numbers[0], 2e-4, 1e-9)


@pytest.mark.parametrize(
    ("got", "agrees"),
    [("[0.33333333, 1e-17]", True), ("[0.3343, 0.]", False), ("(0.3333, 0.)", False), ("", False)],
)
def test_an_examples_output_may_differ_only_by_rounding(got, agrees):
    assert RoundingChecker().check_output("[0.3333, 0.    ]", got, 0) == agrees


@pytest.mark.thorough
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs(name, tmp_path, monkeypatch):
    if name == "complex_step" and not np.iscomplexobj(default_scalar_type()):
        pytest.skip("It needs the complex build.")
    if name.startswith("torch."):
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    exec(reference.PRELUDE, prelude := {})
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], prelude, name, None, None)
    report = []
    runner = doctest.DocTestRunner(RoundingChecker(), verbose=False)
    assert not runner.run(example, out=report.append, clear_globs=False).failed, "".join(report)

    for value in example.globs.values():
        if reference.is_ours(type(value)) and not has_ufls_repr(type(value)):
            assert " object at 0x" not in repr(value)
            if not dataclasses.is_dataclass(value):
                assert re.fullmatch(".{1,120}", repr(value))
