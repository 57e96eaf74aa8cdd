"""One line of the doctor's report."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self


class Verdict(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAULT = "FAULT"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    subject: str
    fact: str
    way_out: str = ""

    @classmethod
    def ok(cls, subject: str, fact: str) -> Self:
        return cls(Verdict.OK, subject, fact)

    @classmethod
    def warning(cls, subject: str, fact: str, way_out: str) -> Self:
        return cls(Verdict.WARNING, subject, fact, way_out)

    @classmethod
    def fault(cls, subject: str, fact: str, way_out: str) -> Self:
        return cls(Verdict.FAULT, subject, fact, way_out)

    @classmethod
    def skipped(cls, subject: str) -> Self:
        return cls(Verdict.SKIPPED, subject, "until the faults above are mended")

    def __str__(self) -> str:
        head = f"{self.verdict:9}{self.subject:12}"
        return head + self.fact + (f"\n{'':{len(head)}}-> {self.way_out}" if self.way_out else "")
