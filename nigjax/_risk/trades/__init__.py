"""A hedge of few trades, by forward selection in a ridge regression over scenarios.

`scenarios` draws moves of the spot and of implied volatility, of a conventional size or of a
history's. `exposure` keeps what a book holds, in bounded memory: its calls and puts as netted
*lines*, and all else by its responses to a few shocked models. Everything is delta-hedged, so a
call and a put of one strike are the same line, and the underlying's trade follows from the delta
that is left. `choice` gives a fit's quotes to `search`, which finds the few to trade and their
whole quantities. `table` values the result as a book.
"""
