"""Rewrite FFCx's C code so that each variable holds a vector, with a lane for each cell.

FFCx writes one operation to a line. Arithmetic carries over to vectors as it stands, and all else
is done lane by lane. What this overlooks mixes up vectors and numbers, and so does not compile.
"""

import re

_DECLARATION = re.compile(r"\s*(double|bool) (\w+) = (.*);")
_ARRAY = re.compile(r"\s*double (\w+)((?:\[\d+\])+)(?: = \{0\})?;")
_ASSIGNMENT = re.compile(r"\s*(\w+(?:\[[^]]*\])*) = (.*);")
_OPERAND = re.compile(r"\b([A-Za-z_]\w*)(?:\[[^]]*\])*")
_BEYOND_ARITHMETIC = re.compile(r"[?<>=!&|]|\w\(")


def kernel_bodies(source: str) -> list[str]:
    """Those of a form's integrals, in the form's own order."""
    listing = re.search(r"form_integrals_\w+\[\d+\] = \{(.*)\};", source)
    names = re.findall(r"&(\w+)", listing[1]) if listing else []
    pattern = r"void tabulate_tensor_{}\([^)]*\)\n\{{\n(.*?)\n\n\}}\n"
    found = (re.search(pattern.format(name), source, re.DOTALL) for name in names)
    return [body[1] for body in found if body]


def in_lanes(body: str) -> str:
    """A kernel's body, for the macros of ``vectorised.c``."""
    vectors = {"A", "w", "coordinate_dofs"}

    def one_lane(operand: re.Match[str]) -> str:
        return f"{operand[0]}[lane]" if operand[1] in vectors else operand[0]

    def assigned(target: str, value: str, kind: str = "double") -> str:
        if kind == "double" and not _BEYOND_ARITHMETIC.search(value):
            return f"{target} = SPREAD({value});"
        return f"EACH_LANE {target}[lane] = ({kind}) ({_OPERAND.sub(one_lane, value)});"

    def rewritten(line: str) -> str:
        if match := _DECLARATION.fullmatch(line):
            kind, name, value = match.groups()
            vectors.add(name)
            return f"lanes {name}; {assigned(name, value, kind)}"
        if match := _ARRAY.fullmatch(line):
            vectors.add(match[1])
            return f"lanes {match[1]}{match[2]} = {{0}};"
        if match := _ASSIGNMENT.fullmatch(line):
            return assigned(*match.groups())
        return line

    return "\n".join(map(rewritten, body.splitlines()))
