"""What a worker does: from a chain's raw rows to the text of its fit. It needs no disk."""

import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

from nigjax._bulk import summary
from nigjax._bulk.job import Job, Own
from nigjax._calibration import storage, together
from nigjax._calibration.chains import Posed, posed, result_of, solved
from nigjax._calibration.loop import Solution
from nigjax._calibration.timing.given import EventCalendar
from nigjax._core import notices, placement
from nigjax._core.version import __version__
from nigjax._reading.chains.columns import Columns
from nigjax._reading.splitting.unread import Unread


class ChainOutcome(NamedTuple):
    text: str | None  # of fit.json
    row: dict[str, Any]  # of the summary
    is_final: bool = True  # the same quotes and options would give it again

    @classmethod
    def failure(cls, reason: object, is_final: bool) -> "ChainOutcome":
        return cls(None, {"error": notices.printable(reason)}, is_final)


def chains_at_once(version: str) -> int:
    """How many this worker should be sent together, if it can work at all."""
    if version != __version__:
        raise ValueError(
            f"the workers have nigjax {__version__}, and the caller {version}: install one version"
        )
    return max(together.STACK_LENGTHS) if placement.has_accelerator() else 1


@placement.on_cpu
def _posed(job: Job, unread: Unread, own: Own) -> Posed:
    options = job.reading | {"dividends": own.dividends}
    chain = unread.read(Columns(job.reading["columns"]), options).select(**job.bounds)
    return posed(chain, job.start, None, EventCalendar(own.events), job.clock, **job.plan)


@placement.on_cpu
def _finished(problem: Posed, solution: Solution | None, heard: list[str]) -> ChainOutcome:
    fit = result_of(problem, solved(problem) if solution is None else solution)
    return ChainOutcome(storage.text_of(fit), summary.row_of(fit, heard))


def _guarded(heard: list[str], step: Callable[..., Any], *arguments: Any) -> Any:
    """One bad chain spoils no other."""
    try:
        with notices.collected(heard):
            return step(*arguments)
    except ValueError as error:
        return ChainOutcome.failure(error, True)
    except Exception as error:
        reason = (
            f"the fit stopped on {type(error).__name__} ({error!s:.300}). Run the command again"
        )
        return ChainOutcome.failure(reason, False)


def _in_stacks(problems: list[Posed], heard: list[str]) -> list[Solution | None]:
    """Fit what an accelerator can take. Whatever goes wrong there, the host takes the rest."""
    try:
        with notices.collected(heard):
            return together.solved_together(problems)
    except Exception as error:
        heard.append(
            f"the device stopped on {type(error).__name__} ({notices.printable(error):.200}), so "
            "the CPU did the fits. Run `nigjax check`"
        )
        return [None] * len(problems)


def fitted(packed: bytes) -> list[ChainOutcome]:
    """For a job and some chains, which are pickled so that no executor looks into them."""
    job, chains = pickle.loads(packed)
    heard: list[list[str]] = [[] for _ in chains]
    problems = [_guarded(x, _posed, job, *chain) for x, chain in zip(heard, chains, strict=True)]
    sound = {index: x for index, x in enumerate(problems) if isinstance(x, Posed)}
    of_the_device: list[str] = []
    solutions = dict(zip(sound, _in_stacks(list(sound.values()), of_the_device), strict=True))
    for index in sound:
        heard[index] += dict.fromkeys(of_the_device if solutions[index] is None else [])
    return [
        _guarded(own, _finished, x, solutions.get(index), own) if isinstance(x, Posed) else x
        for index, (x, own) in enumerate(zip(problems, heard, strict=True))
    ]
