"""From a table's cells to a `Chain`, by a reading that is then checked.

`columns` gives each column a meaning, and `records` parses the cells. `steps` makes one reading of
those records: one snapshot (`one_time`, by the rules of `quote_times`), maturities, forwards, and
the quotes to fit. On the way it meets choices that the table leaves open (`open_choices`,
`exercise`), and takes the usual one.

`judge` and `witnesses` enter each fault of the result in the ledger, with a severity. Where a fault
is one that an open choice could mend, `alternatives` reads again the other way, and keeps that
reading only if it is decisively better. A fault that remains is a warning. After a refusal,
`advice` follows the `guesses` to find all else that is lacking.

`implying` asks the quotes for their dividends, and `reader` has the public functions.
"""
