"""A book's change in value when the spot and the whole smile move.

`moves` has the two ways to describe a set of scenarios. `repricing` puts them on calls and puts by
Black's formula, and `responses` on all else, through a few shocked models. `given` reads the user's
own scenarios, and `stress` adds up a book under them. `past_days` does that for a history's days,
and `table` makes the results, with the value at risk.
"""
