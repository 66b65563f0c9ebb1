"""One run: split the sources, fit what is new, and write the summary."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from nigjax._bulk import dispatch, executors, folder, summary
from nigjax._bulk.folder import Folder
from nigjax._bulk.job import Job, Own, job_of
from nigjax._bulk.work import ChainOutcome
from nigjax._core import placement
from nigjax._reading.chains.payments import is_implied
from nigjax._reading.splitting import by_underlying, paths, spool
from nigjax._reading.splitting.split import Splitter
from nigjax._reading.splitting.spool import Spool, Spooled

Progress = Callable[[str], contextlib.AbstractContextManager[Callable[[float], None]]]
_ROWS_OF_A_FIT = 3000  # so many more rows take as long as one more chain


class Run(NamedTuple):
    whole: pd.DataFrame  # the summary: of the folder, and of the sources that cannot be read
    own: pd.DataFrame  # its rows for this run's sources
    kept: int  # of those, the chains that were done already


class _Ticket(NamedTuple):
    chain: Spooled
    own: Own
    stem: str
    key: str

    @property
    def load(self) -> float:
        return 1 + self.chain.rows / _ROWS_OF_A_FIT


def _tickets(
    chains: list[Spooled], job: Job, given: Mapping[str, Any], fits: Folder
) -> list[_Ticket]:
    if job.reading["spot"] is not None and len(chains) > 1:
        raise ValueError(
            f"one spot cannot serve {len(chains):,} chains: leave out --spot (spot= in Python), "
            "or add a column `spot`"
        )
    names = {chain.name for chain in chains}
    dividends, events = (by_underlying.matched(x, names, what) for what, x in given.items())
    tickets = []
    for chain in chains:
        own = Own(dividends.get(chain.name), events.get(chain.name, [])).since(chain.date)
        tickets.append(_Ticket(chain, own, fits.stem_for(chain), job.key(chain.digest, own)))
    return tickets


def _fit(
    tickets: list[_Ticket],
    job: Job,
    rows: Spool,
    fits: Folder,
    pool: executors.Pool,
    report: Callable[[float], None],
) -> None:
    whole, done = sum(ticket.load for ticket in tickets), 0.0

    def keep(ticket: _Ticket, outcome: ChainOutcome) -> None:
        nonlocal done
        fits.write(ticket.stem, ticket.chain, ticket.key, outcome)
        report((done := done + ticket.load) / whole)

    def to_send() -> Iterator[tuple[_Ticket, tuple]]:
        for ticket in tickets:
            try:
                if obstacle := fits.obstacle(ticket.stem):
                    raise ValueError(obstacle)
                unread = rows.unread(ticket.chain)
            except ValueError as error:
                keep(ticket, ChainOutcome.failure(error, False))
            else:
                yield ticket, (unread, ticket.own)

    with contextlib.closing(dispatch.outcomes(pool, job, to_send())) as outcomes:
        for ticket, outcome in outcomes:
            keep(ticket, outcome)


@placement.on_cpu_but_for_batches
def run(
    arguments: Mapping[str, Any], progress: Progress, workers: int | None = None, others: tuple = ()
) -> Run:
    """For the arguments of `calibrate_all`. `others` are further files that hold no quotes."""
    job, executor = job_of(arguments), executors.checked(arguments["executor"])
    order, wanted = job.reading["day_first"], arguments["underlying"]
    given = {
        "dividends": by_underlying.dividends(arguments["dividends"], order, job.reading["decimal"]),
        "events": by_underlying.events(arguments["events"], order),
    }
    others += tuple(arguments[name] for name in ("output", "events"))
    others += () if is_implied(arguments["dividends"]) else (arguments["dividends"],)
    sources = paths.find(arguments["sources"], others)
    with folder.opened(arguments["output"]) as fits, spool.opened() as rows:
        names = [] if wanted is None else [wanted] if isinstance(wanted, str | int) else wanted
        splitter = Splitter(rows, job.reading, list(map(str, names)))
        with progress("Sorting the quotes into chains") as report:
            splitter.add_all(sources, report)
            tickets = _tickets(splitter.chains(), job, given, fits)
        if not (tickets or (fits.records and not sources)):
            nothing = f"{fits.path} holds no fits, and no quotes are given: name files or folders"
            raise ValueError(next(iter(splitter.unreadable), nothing))
        if due := [ticket for ticket in tickets if not fits.is_done(ticket.stem, ticket.key)]:
            due.sort(key=lambda ticket: ticket.chain.date)  # a day's chains share its trading time
            count, load = workers and min(workers, len(due)), sum(ticket.load for ticket in due)
            with (
                progress(f"Fitting {len(due):,} chain{'s' * (len(due) > 1)}") as report,
                executors.pool_for(
                    executor, count, load, job.plan["structure"] == "mixture"
                ) as pool,
            ):
                _fit(due, job, rows, fits, pool, report)
        unread = [{"error": reason} for reason in splitter.unreadable]
        whole = summary.table_of([*(x.summary_row for x in fits.records.values()), *unread])
        fits.write_summary(whole)
        own = summary.table_of([*(fits.records[x.stem].summary_row for x in tickets), *unread])
    return Run(whole.to_pandas(), own.to_pandas(), len(tickets) - len(due))
