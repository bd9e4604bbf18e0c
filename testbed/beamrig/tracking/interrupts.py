"""Puts Ctrl-C off for the moment in which a frame is written, so that the files and the totals agree."""

import signal
import threading
from types import FrameType, TracebackType
from typing import Any

_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


class Uninterrupted:
    """While it is entered, signals that have a handler in Python wait. `restore` ends its watch."""

    def __init__(self) -> None:
        self._busy, self._waiting = False, list[int]()
        self._handlers: dict[int, Any] = {}
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _ENDING if hasattr(signal, name)):
                if callable(signal.getsignal(number)):
                    self._handlers[number] = signal.signal(number, self._handle)

    def restore(self) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._busy:
            self._waiting.append(number)
        else:
            self._handlers[number](number, frame)

    def __enter__(self) -> None:
        self._busy = True

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._busy = False
        while self._waiting:
            self._handle(self._waiting.pop(), None)
