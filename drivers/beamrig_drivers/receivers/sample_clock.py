"""Tells when a stream's samples were taken, from nothing but their count and the times that they arrived.

Sample k was taken at t₀ + k / rate. A message's *lag* is its time of arrival less its last k / rate, and is t₀
plus its delay. Queues only add delay, so the least lag is t₀ plus the least delay, which `latency_s` bounds.
A backlog, a pause or a busy host then makes the wait longer, never the samples older.
"""

import math
from collections import deque

_WINDOW_S = 0.1
_STEADY = 0.1  # the most that the lag may move in a second, for the stream to be running in real time
_LOSS_WINDOWS = 5


class SampleClock:
    """settled: the stream has been seen to run in real time. pace: its speed over `rate`, when last measured."""

    def __init__(self, rate: float, latency_s: float) -> None:
        self._rate, self._latency_s = rate, latency_s
        self.settled, self.pace = False, 1.0
        self._least_lag = self._window_lag = math.inf  # ever, and in this window
        self._window_start = -math.inf
        self._before: tuple[float, float] | None = None  # the last window's end and its least lag
        self._late_windows = 0
        self._used: deque[float] = deque(maxlen=16)  # the least lag that each recent capture relied on

    def arrived(self, now: float, count: int) -> bool:
        """Notes that `count` samples in all had come by `now`. True if some must have been lost on the way."""
        lag = now - count / self._rate
        self._least_lag, self._window_lag = min(self._least_lag, lag), min(self._window_lag, lag)
        if self._window_start == -math.inf:
            self._window_start = now
        if now - self._window_start < _WINDOW_S:
            return False
        before, lowest = self._before, self._window_lag
        self._before, self._window_start, self._window_lag = (now, lowest), now, math.inf
        if before is None:
            return False
        self.pace = 1 - (lowest - before[1]) / (now - before[0])
        steady = abs(self.pace - 1) <= _STEADY
        self.settled |= steady
        self._late_windows = (self._late_windows + steady) * (lowest > self._least_lag + self._latency_s / 2)
        if self._late_windows < _LOSS_WINDOWS:
            return False
        self._least_lag, self._late_windows = lowest, 0
        return True

    def first_after(self, moment: float) -> int:
        """The first sample that was surely taken after that moment."""
        return math.ceil((moment + self._latency_s - self._least_lag) * self._rate)

    def use(self) -> bool:
        """Notes a capture. False if the lag has since fallen so far that a recent one may have been stale."""
        self._used.append(self._least_lag)
        return max(self._used) - self._least_lag <= self._latency_s
