"""What a check has found, in a form that code can sort without reading its words."""

import enum
from collections.abc import Iterable
from typing import NamedTuple

from ..errors import warn


class Cause(enum.IntEnum):
    """What the user would have to change. Findings about a run are told in this order."""

    FAILED_SAMPLES = enum.auto()
    TIME_STEP = enum.auto()
    GRID = enum.auto()
    PRECISION = enum.auto()
    INPUT = enum.auto()


class Finding(NamedTuple):
    """One reason to doubt a run. Two with the same cause and subject are the same trouble."""

    cause: Cause
    subject: str  # What it is about, such as "force". It is empty for the run as a whole.
    symptom: str
    advice: str = ""

    @property
    def trouble(self) -> tuple[Cause, str]:
        return self.cause, self.subject

    def within(self, context: str) -> "Finding":
        """With words in front that say where it was found."""
        return self._replace(symptom=context + self.symptom)


def report(findings: Iterable[Finding]) -> None:
    """Issue a SimulationWarning for each."""
    for finding in findings:
        warn(f"{finding.symptom}; {finding.advice}" if finding.advice else finding.symptom)
