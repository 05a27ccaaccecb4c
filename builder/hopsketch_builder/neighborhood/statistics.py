"""What follows from a neighbourhood function N(h), the number of ordered pairs at most h hops apart."""

import numpy as np
from numpy.typing import NDArray

EFFECTIVE_SHARE = 0.9


def distance_statistics(within: NDArray[np.float64]) -> dict[str, float | None]:
    """`within[h]` is N(h). The figures cover pairs of distinct nodes with a path, if there are any."""
    joined = within - within[0]
    if joined[-1] <= 0:
        return {"average_distance": None, "effective_diameter": None, "hop_exponent": None}
    hops = np.arange(len(within))
    wanted = EFFECTIVE_SHARE * joined[-1]
    enough = int(np.searchsorted(joined, wanted))
    overshoot = (joined[enough] - wanted) / (joined[enough] - joined[enough - 1])
    return {
        "average_distance": float(hops[1:] @ np.diff(joined) / joined[-1]),
        "effective_diameter": float(enough - overshoot),
        "hop_exponent": _log_slope(within[1 : enough + 1]),
    }


def degree_exponent(degrees: NDArray[np.int64]) -> float | None:
    """The slope of log degree against log rank, over the nodes that have an arc."""
    return _log_slope(np.sort(degrees[degrees > 0])[::-1].astype(np.float64))


def _log_slope(values: NDArray[np.float64]) -> float | None:
    """The least-squares slope of log `values` against log 1, 2, 3, ..."""
    if len(values) < 2:
        return None
    x, y = np.log(np.arange(1, len(values) + 1)), np.log(values / values[0])
    x -= x.mean()
    return float((x * y).sum() / (x * x).sum())
