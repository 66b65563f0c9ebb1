"""The share of a long task that is done, which work deep inside it can report."""

import contextlib
import contextvars
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, TypeVar

_Item = TypeVar("_Item")


class _Span(NamedTuple):
    report: Callable[[float], None]
    start: float
    end: float

    def at(self, share: float) -> float:
        return min(self.start + share * (self.end - self.start), self.end)


_span: contextvars.ContextVar[_Span | None] = contextvars.ContextVar("span", default=None)


@contextlib.contextmanager
def _within(span: _Span | None) -> Iterator[None]:
    token = _span.set(span)
    try:
        yield
    finally:
        _span.reset(token)


def reported(
    report: Callable[[float], None] | None, start: float, end: float
) -> contextlib.AbstractContextManager[None]:
    """The block takes the whole task from the share `start` to just short of the share `end`."""
    done = start

    def if_further(share: float) -> None:
        nonlocal done
        if report and done < share < end:
            report(done := float(share))

    return _within(report and _Span(if_further, start, end))


@contextlib.contextmanager
def part(start: float, end: float) -> Iterator[None]:
    """The block is this part of the work that is under way."""
    if (span := _span.get()) is None:
        yield
        return
    with _within(_Span(span.report, span.at(start), span.at(end))):
        yield
    span.report(span.at(end))


def each(
    work: Callable[[_Item], object], items: Collection[_Item], costs: Sequence[float] | None = None
) -> list:
    """`work` of each item, as parts of the work under way. By default they cost the same."""
    costs, results, done = costs or [1.0] * len(items), [], 0.0
    whole = sum(costs) or 1.0
    for item, cost in zip(items, costs, strict=True):
        with part(done / whole, (done := done + cost) / whole):
            results.append(work(item))
    return results
