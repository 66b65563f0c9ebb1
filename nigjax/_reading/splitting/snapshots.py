"""Telling a day's snapshots from one snapshot whose rows each have a time of their own."""

import numpy as np

_MOST_REPEATED = 0.2  # of a snapshot's rows; the reader warns of more
_FULL = 0.25  # of the day's options, which the usual snapshot has; with fewer, the rows are ticks


def starts(moments: np.ndarray, options: list[np.ndarray]) -> list[int]:
    """Where each snapshot begins, given rising moments and a hash of each option quoted at each.

    While options repeat, a stretch is cut at its longest pauses.
    """
    found, stretches = {}, [(0, len(moments))]
    while stretches:
        start, end = stretches.pop()
        quoted, pauses = np.concatenate(options[start:end]), np.diff(moments[start:end])
        count = np.unique(quoted).size
        if count >= (1 - _MOST_REPEATED) * quoted.size or not pauses.any():
            found[start] = count
            continue
        cuts = (start + 1 + np.flatnonzero(pauses > pauses.max() / 2)).tolist()
        stretches += zip([start, *cuts], [*cuts, end], strict=True)
    whole = np.unique(np.concatenate(options)).size
    return sorted(found) if np.median(list(found.values())) >= _FULL * whole else [0]
