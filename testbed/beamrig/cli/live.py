"""What a track shows while it runs: a panel that is redrawn on a terminal, and a line now and then in a log.

It draws a few times a second whatever the frame rate, in plain characters, so it keeps up over ssh.
"""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from rich.console import Console
from rich.live import Live
from rich.text import Text

from beamrig.antenna.paths import Path
from beamrig.cli.common import say
from beamrig.link.result import Result
from beamrig.tracking.rows import TrackedFrame

_REDRAW_S = 0.125
_LOG_EVERY_S = 5
_EVENTS_A_LOG_LINE = 10  # a simulation has dozens in a second
_EVENTS_SHOWN = 4
_LABEL = 10  # columns before a gauge or a chart
_WIDEST, _NARROWEST = 100, 24
_CHART_ROWS = 4
_STYLES = {"blocked": "yellow", "recovered": "green", "lost": "bold red"}
_SIGNS = {False: ("·", "●", "○", "×", " ▁▂▃▄▅▆▇█"), True: (".", "@", "o", "x", " __--==##")}
"""By whether the terminal has only ASCII: the axis, the strongest path, another, a true one, and eighths of a row."""


class Level(NamedTuple):
    """How good the link is, by the best measure that the bench has. A chart of it spans at least `least_span`."""

    name: str
    value: float
    unit: str
    least_span: float

    def __str__(self) -> str:
        return f"{self.value:z.2f} {self.unit}"


def level_of(result: Result) -> Level | None:
    if result.power_dbm is not None:
        return Level("power", result.power_dbm, "dBm", 3)
    if result.rate_true is not None:
        return Level("rate", result.rate_true, "bit/s/Hz", 2)
    if result.paths and result.detected:
        return Level("gain", result.paths[0].gain_db, "dB", 3)
    return None


def _remarks(result: Result) -> list[str]:
    beams = (("BS", result.bs_beam), ("MS", result.ms_beam))
    remarks = [f"{end} beam {beam}" for end, beam in beams if beam is not None]
    if result.loss_db is not None:
        remarks.append(f"{result.loss_db:.1f} dB below the best")
    elif result.rate_ideal is not None:
        remarks.append(f"ideal {result.rate_ideal:.2f}")
    return remarks


def _place(frame: TrackedFrame) -> str:
    return (
        f"frame {frame.number:,}"
        + (f" of {frame.total:,}" if frame.total else "")
        + f", {frame.time_s:,.2f} s"
    )


class Panel:
    """Takes every frame, and gives the lines to show. A column of its chart is the worst frame since the last."""

    def __init__(self) -> None:
        self._columns: deque[tuple[int, float]] = deque(maxlen=_WIDEST)
        self._events: deque[Text] = deque(maxlen=_EVENTS_SHOWN)
        self._level: Level | None = None
        self._state, self._worst, self._peak, self._first = "up", math.inf, -math.inf, 0

    def add(self, frame: TrackedFrame) -> None:
        self._frame, level = frame, level_of(frame.result)
        if frame.event:
            self._events.append(Text.assemble((f"{frame.event:<10}", _STYLES[frame.event]), _place(frame)))
            self._state = "up" if frame.event == "recovered" else frame.event
        if level is not None:
            self._level, self._peak = level, max(self._peak, level.value)
        self._worst = min(self._worst, -math.inf if level is None else level.value)

    def draw(self, width: int, ascii_only: bool) -> Text:
        frame, signs = self._frame, _SIGNS[ascii_only]
        result, room = frame.result, min(max(width - _LABEL - 1, _NARROWEST), _WIDEST)
        self._columns.append((self._first, self._worst))
        self._first, self._worst = frame.number + 1, math.inf
        state = self._state if result.detected else "lost"
        lines = [
            Text.assemble(f"{'link':<{_LABEL}}", (state, _STYLES.get(state, "green")), f", {_place(frame)}")
        ]
        lines += map(Text, [*_gauges(result, room, signs), "", *self._chart(room, signs[-1]), ""])
        lines += self._events or [Text(f"{'events':<{_LABEL}}none so far")]
        text = Text("\n", no_wrap=True, overflow="crop").join(lines)
        if ascii_only:
            text.plain = text.plain.replace("°", " ")
        return text

    def _chart(self, room: int, eighths: str) -> list[str]:
        result, level, shown = self._frame.result, self._level, list(self._columns)[-room:]
        values = [value for _, value in shown if math.isfinite(value)]
        if level is None or not values:
            return [f"{'signal':<{_LABEL}}{', '.join(_remarks(result)) if result.detected else 'none'}"]
        top = max(values)
        bottom = min(*values, top - level.least_span)
        if level.name == "rate" and bottom < 0:
            bottom, top = 0, level.least_span
        steps = 8 * _CHART_ROWS - 1
        heights = [
            1 + round(steps * (value - bottom) / (top - bottom)) if math.isfinite(value) else 0
            for _, value in shown
        ]
        labels = [f"{top:z.1f}", *[""] * (_CHART_ROWS - 2), f"{bottom:z.1f}"]
        now = [f"{level_of(result) or 'none'}", f"peak {self._peak:z.2f}", *_remarks(result)]
        lines = [f"{level.name:<{_LABEL}}{', '.join(now)}"]
        for row, label in zip(reversed(range(_CHART_ROWS)), labels, strict=True):
            bars = "".join(eighths[min(max(height - 8 * row, 0), 8)] for height in heights)
            lines.append(f"{label:>{_LABEL - 2}}  {bars}")
        return [*lines, f"{'':<{_LABEL}}since frame {shown[0][0]:,}"]


def _gauges(result: Result, room: int, signs: Sequence[str]) -> list[str]:
    """For each angle that is measured, an axis from −90° to +90° with the paths on it."""
    axis, strongest, other, true, _ = signs
    found: Sequence[Path] = result.paths if result.detected else ()
    lines, cells = [], (room - 9) // 2 * 2 - 1
    for end in result.array_ends:
        stem = "aod" if end == "bs" else "aoa"
        for title, name in (("az", f"{stem}_deg"), ("el", f"{stem}_el_deg")):
            if title == "el" and not (result.paths and getattr(result.paths[0], name) is not None):
                continue
            gauge = [axis] * cells
            gauge[cells // 2] = "|"
            real = (result.true_paths or ())[: max(len(found), 3)]
            for sign, paths in ((true, real), (other, found[1:]), (strongest, found[:1])):
                for angle in (getattr(path, name) or 0 for path in paths):
                    gauge[round((min(max(angle, -90), 90) + 90) / 180 * (cells - 1))] = sign
            reading = f"{getattr(found[0], name):+z7.1f}°" if found else ""
            lines.append(f"{f'{end.upper()} {title}':<{_LABEL}}{''.join(gauge)} {reading}")
    if not lines:
        return []
    legend = f"{strongest} strongest  {other} other" + f"  {true} true" * bool(result.true_paths)
    return ["", *lines, f"{'':<{_LABEL}}-90°{legend:^{max(cells - 8, 0)}}+90°"]


class Log:
    """A line for the first frame, for events, and every few seconds."""

    def __init__(self) -> None:
        self._due, self._events_left, self._left_out = 0.0, _EVENTS_A_LOG_LINE, 0

    def __call__(self, frame: TrackedFrame) -> None:
        if time.monotonic() >= self._due or (self._left_out and frame.number + 1 == frame.total):
            if self._left_out:
                say(f"and {self._left_out:,} more event{'s' * (self._left_out > 1)}")
            self._left_out = 0
            self._due, self._events_left = time.monotonic() + _LOG_EVERY_S, _EVENTS_A_LOG_LINE
        elif frame.event and self._events_left:
            self._events_left -= 1
        else:
            self._left_out += frame.event is not None
            return
        result, level = frame.result, level_of(frame.result)
        parts = [frame.event, level and f"{level.name} {level}", *_remarks(result), result.direction]
        say(f"{_place(frame)}: {', '.join(filter(None, parts)) or 'no signal'}")


@contextlib.contextmanager
def live_view(as_json: bool) -> Iterator[Callable[[TrackedFrame], None]]:
    """With `as_json` the standard output is taken, so only a terminal on the standard error shows anything."""
    console = Console(stderr=as_json)
    if not console.is_terminal or console.is_dumb_terminal:
        yield (lambda frame: None) if as_json else Log()
        return
    panel, due = Panel(), 0.0

    def watch(frame: TrackedFrame) -> None:
        nonlocal due
        panel.add(frame)
        if time.monotonic() >= due or frame.number + 1 == frame.total:
            live.update(panel.draw(console.width, console.options.ascii_only), refresh=True)
            due = time.monotonic() + _REDRAW_S

    with Live(Text("training"), console=console, auto_refresh=False, redirect_stdout=False) as live:
        live.refresh()
        yield watch
    console.line()
