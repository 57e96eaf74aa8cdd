"""The command's arguments, and what each one runs."""

import argparse
import math
import sys
import time
from importlib.metadata import version
from pathlib import Path

from . import demo, doctor, mesh
from .errors import CommandError, Parser, UsageError, error_line
from .launch import Launch, muted


def main() -> int:
    is_first = Launch.of_this_process().rank == 0
    try:
        with muted(not is_first):
            arguments = command_line().parse_args(sys.argv[1:] or ["--help"])
            status: int = arguments.run(arguments)
            return status
    except (CommandError, OSError) as error:
        if is_first:
            print(error_line(error), file=sys.stderr)
        else:
            time.sleep(1)  # A launcher may kill the first rank as soon as another one fails.
        return getattr(error, "status", 1)
    except KeyboardInterrupt:
        return 130


def command_line() -> Parser:
    parser = Parser(
        prog="adjointfem",
        description="Exact discrete derivatives of finite element simulations, on FEniCSx.",
        epilog=f"To begin: mpirun -n 2 adjointfem demo {demo.MAIN}",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('adjointfem')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str, usage: str | None = None) -> Parser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, usage=usage)

    usage = "%(prog)s [NAME [ARGUMENT ...] | NAME --copy [DIR]]"
    _declare_demo(command("demo", "list the demos, run one, or copy one out to edit", usage))
    usage = "%(prog)s FILE [--tags FILE ...] [--grid NAME] [--gdim N] [--convert OUT]"
    _declare_mesh(command("mesh", "describe a mesh, or convert it", usage))
    _declare_doctor(command("doctor", "check DOLFINx, the C compiler and mpirun"))
    return parser


def _declare_demo(parser: Parser) -> None:
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME", help="a demo; without one, all are listed")
    add(
        "own",
        nargs=argparse.REMAINDER,
        metavar="ARGUMENT",
        help="the demo's own, such as --help, --quick or --out DIR",
    ).required = False
    copying = Parser(prog=parser.prog, add_help=False)
    for either in (parser, copying):  # All that follows NAME is left over, and parsed again.
        either.add_argument(
            "--copy",
            nargs="?",
            const=Path(),
            type=Path,
            metavar="DIR",
            help="copy it with its meshes and data into DIR (default: here), and do not run it",
        )

    def run(arguments: argparse.Namespace) -> int:
        arguments, own = copying.parse_known_args(arguments.own, arguments)
        if arguments.copy is None:
            return demo.run(arguments.name, own) if arguments.name else demo.list_all()
        if own or not arguments.name:
            raise UsageError("--copy goes alone, after a name: adjointfem demo NAME --copy [DIR]")
        return demo.copy(arguments.name, arguments.copy)

    parser.set_defaults(run=run)


def _declare_mesh(parser: Parser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a mesh file")
    add(
        "--tags",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="other files that hold its regions or boundaries",
    )
    add("--grid", metavar="NAME", help="the grid to read, if the file has several")
    add("--gdim", type=int, choices=(1, 2, 3), metavar="N", help="how many coordinates it has")
    add("--convert", type=Path, metavar="OUT", help="write it to OUT, in the format of its suffix")
    parser.set_defaults(
        run=lambda given: mesh.run(given.file, given.tags, given.grid, given.gdim, given.convert)
    )


def _declare_doctor(parser: Parser) -> None:
    add = parser.add_argument
    add("--launcher", metavar="COMMAND", help="one to try in place of mpirun, such as srun")
    add(
        "--timeout",
        type=_seconds,
        default=60.0,
        metavar="SECONDS",
        help="the time that each check may take (default: 60)",
    )
    parser.set_defaults(run=lambda given: doctor.run(given.launcher, given.timeout))


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")
