"""Runs of consecutive epochs."""

import numpy as np


def runs(mask: np.ndarray, shortest: int = 1, *, bridge: int = 0) -> list[slice]:
    """Return the runs of True of some length, joined across gaps of up to `bridge`."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    joined = np.flatnonzero(starts[1:] - stops[:-1] <= bridge)
    starts, stops = np.delete(starts, joined + 1), np.delete(stops, joined)
    pairs = zip(starts.tolist(), stops.tolist(), strict=True)
    return [slice(start, stop) for start, stop in pairs if stop - start >= shortest]
