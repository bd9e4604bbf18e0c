"""Serves a Responder on a URI, from a thread of its own."""

import threading
from types import TracebackType
from typing import Self

from beamrig_drivers.transports import listener_for
from beamrig_drivers.wire.responder import Responder

_WATCH_S = 0.05


class Server:
    """A context manager; within it, `uri` is where a controller finds the device. It leaves RF off.

    Servers of front ends that share state, as the two ends of a simulated link do, must share `lock`.
    """

    def __init__(self, responder: Responder, uri: str, lock: "threading.Lock | None" = None) -> None:
        self._responder, self._listener, self._lock = responder, listener_for(uri), lock or threading.Lock()
        self._thread = threading.Thread(target=self._serve, name=f"serve {uri}", daemon=True)
        self._stopping = False
        self._failure: Exception | None = None
        self.uri = uri

    def __enter__(self) -> Self:
        self.reboot()
        try:
            self.uri = self._listener.open()
        except BaseException:
            self._listener.close()
            raise
        self._thread.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stopping = True
        self._thread.join()
        if error is None:
            self.check()

    def reboot(self) -> None:
        """Does to the device what a power cycle would."""
        with self._lock:
            self._responder.boot()

    def check(self) -> None:
        """Raises what stopped the server, if anything has."""
        if self._failure is not None:
            raise self._failure

    def _serve(self) -> None:
        responder, receive, lock = self._responder, self._listener.receive, self._lock
        try:
            while not self._stopping:
                for request, send in receive(_WATCH_S):
                    with lock:
                        reply = responder.answer(request)
                    if reply:
                        send(reply)
                with lock:
                    responder.watch()
        except Exception as error:
            self._failure = error
        finally:
            with lock:
                responder.release()
            self._listener.close()
