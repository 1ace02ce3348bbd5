"""A device and its link, simulated for the clock fit."""

import numpy as np

from labeller.clock import ClockFit

LATENCY = 0.001


def arrivals(true, burst, seed=0):
    """Samples wait for the link's next burst, which is late by a little."""
    bursts = np.ceil(true / burst).astype(int)
    return np.maximum.accumulate(
        bursts * burst + LATENCY + np.random.default_rng(seed).exponential(0.002, bursts[-1] + 1)[bursts]
    )


def fitted(rate, counter, arrival, **options):
    """The stored times, the live times, and the count of lost samples as the stored segments have it."""
    clock, segments, live, due = ClockFit(rate, **options), [], [], 0.0
    edges = np.flatnonzero(np.diff(arrival, prepend=-np.inf, append=np.inf))

    def keep():
        for segment in clock.segments():
            while segments and segments[-1].sample >= segment.sample:
                segments.pop()
            segments.append(segment)

    for a, b in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        live.append(clock.push(counter[a:b], arrival[a:b]))
        if arrival[a] > due:
            due = arrival[a] + 1
            keep()
    live.append(clock.flush())
    keep()
    sample, time, period, lost = np.array(segments).T
    own = np.searchsorted(sample, np.arange(len(counter)), side="right") - 1
    assert lost.sum() == clock.lost
    return time[own] + (np.arange(len(counter)) - sample[own]) * period[own], np.concatenate(live), clock.lost
