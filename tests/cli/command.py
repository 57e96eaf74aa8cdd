"""Run the command as a user would, and make stand-ins for the programs that it meets."""

import os
import subprocess
import sys
from pathlib import Path

BIN = Path(sys.executable).parent


def adjointfem(*arguments, cwd, ranks=1, **environment):
    """The finished process. A variable that is given as None is unset."""
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    return run([*launcher, BIN / "adjointfem", *arguments], cwd=cwd, **environment)


def run(command, cwd, **environment):
    environment = {k: str(v) for k, v in (os.environ | environment).items() if v is not None}
    return subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
        timeout=180,
        check=False,
    )


def refusal(process, status=1):
    """The one line that a refused command prints."""
    assert process.returncode == status, process.stdout + process.stderr
    [line] = process.stderr.splitlines()
    assert line.startswith("error: ")
    return line


def program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/bash\n{body}\n")
    path.chmod(0o755)
    return path


def path_with(*folders):
    return os.pathsep.join([*map(str, folders), os.environ["PATH"]])


def shadowing(folder, **modules):
    """A PYTHONPATH on which these sources stand in for the modules of their names."""
    folder.mkdir()
    for name, source in modules.items():
        (folder / f"{name}.py").write_text(source)
    return folder
