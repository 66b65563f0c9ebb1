"""Sources of any size and in any order, as one chain for each underlying, date and snapshot.

`paths` finds the tables in files and folders, and reads what a path says. `keys` gives each row
its underlying and its time. `split` puts the rows in the `spool`, where they wait on disk as raw
cells, so memory stays flat. It divides them by the reader's `quote_times`. Each chain's rows then
travel as `unread`, which the ordinary reader takes on a worker.
`by_underlying` reads tables of dividends and of events.
"""
