"""Trying the other readings of a table, where a choice was open and the usual one has a fault."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from nigjax._quotes.chain import Chain
from nigjax._quotes.ledger import Fault
from nigjax._reading.chains.citations import CitingLedger

REFUSAL = "refusal"
_GRAVE = 100
_MENDED = 3  # a fault must shrink by this factor


class Alternative(NamedTuple):
    value: Any
    says: str = ""  # for the conventions
    remedy: str = ""  # with one, taking it is a warning too


class _Choice(NamedTuple):
    alternatives: Sequence[Alternative]
    mends: Mapping[str, float]  # the faults that it may mend, each from this severity


class OpenChoices:
    """The choices that one reading meets, and which way it goes at each."""

    def __init__(self, taken: Mapping[str, int]) -> None:
        self.taken = taken
        self.met: dict[str, _Choice] = {}

    def pick(
        self, name: str, usual: Any, alternatives: Sequence[Alternative], mends: Mapping[str, float]
    ) -> Any:
        self.met[name] = _Choice(alternatives, mends)
        return alternatives[self.taken[name]].value if name in self.taken else usual


# One reading. It leaves the ledger open, and returns the way to close it into a chain.
Read = Callable[[OpenChoices, CitingLedger], Callable[[], Chain]]


class Attempt(NamedTuple):
    choices: OpenChoices
    ledger: CitingLedger
    outcome: Callable[[], Chain] | ValueError

    def severity(self, kind: str) -> float:
        return self.ledger.faults[kind].severity if kind in self.ledger.faults else 0.0

    @property
    def is_sound(self) -> bool:
        return all(fault.severity < 1 for fault in self.ledger.faults.values())

    def is_better(self, usual: "Attempt", kinds: list[str]) -> bool:
        """Decisively: it mends each of these faults, and has no new one."""
        is_mended = all(self.severity(kind) < usual.severity(kind) / _MENDED for kind in kinds)
        return is_mended and all(
            fault.severity < max(1, 1.2 * usual.severity(kind) * (kind not in kinds))
            for kind, fault in self.ledger.faults.items()
        )

    def chain(self) -> Chain:
        try:
            if isinstance(self.outcome, ValueError):
                raise self.outcome
            return self.outcome()
        finally:
            self.ledger.announce()


def _attempt(read: Read, ledger: CitingLedger, taken: Mapping[str, int]) -> Attempt:
    choices, ledger = OpenChoices(taken), ledger.fork()
    try:
        return Attempt(choices, ledger, read(choices, ledger))
    except ValueError as error:
        ledger.faults[REFUSAL] = Fault(_GRAVE, str(error))
        return Attempt(choices, ledger, error)


def _say_why(better: Attempt, alternative: Alternative, fault: Fault) -> None:
    if alternative.says:
        better.ledger.state(f"{alternative.says}, since otherwise {fault.message.split('. ')[0]}")
    if alternative.remedy:
        better.ledger.note_first(f"{alternative.says}. {alternative.remedy}")


def best_reading(
    read: Read, ledger: CitingLedger, taken: Mapping[str, int] | None = None
) -> Attempt:
    """The usual reading, or the first other that is decisively better."""
    taken = taken or {}
    usual = _attempt(read, ledger, taken)
    names = list(usual.choices.met)
    done = max((names.index(name) + 1 for name in taken if name in names), default=0)
    for name in names[done:]:
        alternatives, mends = usual.choices.met[name]
        kinds = [kind for kind, least in mends.items() if usual.severity(kind) >= least]
        for index, alternative in enumerate(alternatives if kinds else ()):
            other = best_reading(read, ledger, {**taken, name: index})
            if other.is_better(usual, kinds):
                _say_why(other, alternative, max(usual.ledger.faults[kind] for kind in kinds))
                return other
    return usual
