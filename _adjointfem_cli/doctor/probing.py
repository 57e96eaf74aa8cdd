"""Run things in other processes, where a crash or a hang does the doctor no harm."""

import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from textwrap import shorten
from typing import Any

from . import probes

# With these, a probe would try to join the job that the doctor itself was started in.
_OF_A_JOB = ("PMI_", "PMIX_", "HYDI_", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_")


@dataclass(frozen=True)
class Answer:
    """True if the process ended well."""

    replies: list[dict[str, Any]] = field(default_factory=list)
    """One from each process that got so far."""
    trouble: str = ""
    output: str = ""

    def __bool__(self) -> bool:
        return not self.trouble

    @property
    def facts(self) -> dict[str, Any]:
        return self.replies[0]


@dataclass(frozen=True)
class Prober:
    timeout: float

    def ask(self, probe: str, launcher: Sequence[str] = ()) -> Answer:
        """Run one of the functions in ``probes``."""
        # -P keeps this folder's modules from hiding others of the same name.
        answer = self.run([*launcher, sys.executable, "-P", probes.__file__, probe])
        return (
            Answer(trouble="it ended with no answer") if answer and not answer.replies else answer
        )

    def run(self, command: Sequence[str]) -> Answer:
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_OF_A_JOB)}
        # A file, since a pipe stays open for as long as any stray child lives.
        with TemporaryFile("w+", errors="replace") as log:
            try:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=environment,
                    start_new_session=True,
                )
            except OSError as error:
                return Answer(trouble=f"{Path(command[0]).name}: {error.strerror}")
            try:
                status = process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                return Answer(trouble=f"no answer in {self.timeout:g} s (--timeout allows more)")
            finally:
                _end(process)
            log.seek(0)
            output = log.read()
        reply = re.compile(rf"{probes.MARK}(.*)\n")
        replies = [json.loads(text) for text in reply.findall(output)]
        return Answer(replies, _trouble(status, reply.sub("", output)) if status else "", output)


def _end(process: subprocess.Popen[bytes]) -> None:
    """Asks first, because a launcher then ends its ranks."""
    for request in (signal.SIGTERM, signal.SIGKILL):
        if process.poll() is None:
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, request)
                process.wait(2)


def _trouble(status: int, output: str) -> str:
    """The gist of a failure: the error that ends a traceback, or a tool's first complaint."""
    lines = [line for line in output.splitlines() if any(map(str.isalpha, line))]
    if exceptions := [line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line)]:
        lines = exceptions[-1:]
    gist = shorten(" ".join([line for line in lines if "error" in line.lower()][:1] or lines), 240)
    if status < 0:
        return f"it crashed ({signal.strsignal(-status)}). {gist}".strip()
    return gist or f"it ended with the status {status}"
