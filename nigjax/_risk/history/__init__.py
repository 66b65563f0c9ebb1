"""What an underlying's past fits say of its next day.

`days` measures the move from one fit to the next, and says why one is no ordinary day. `past` has
an underlying's days up to a fit, as scenarios on that fit. `stickiness` estimates how the smile
follows the spot, or takes it from the user.
"""
