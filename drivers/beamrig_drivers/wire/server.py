"""Serves a Responder on a URI."""

import threading

from beamrig_drivers.transports import listener_for
from beamrig_drivers.transports.service import Service
from beamrig_drivers.wire.responder import Responder

_WATCH_S = 0.05


class Server(Service):
    """While it is entered, `uri` is where a controller finds the device. It leaves RF off.

    Servers of front ends that share state, as the two ends of a simulated link do, must share `lock`.
    """

    def __init__(self, responder: Responder, uri: str, lock: "threading.Lock | None" = None) -> None:
        self._responder, self._listener, self._lock = responder, listener_for(uri), lock or threading.Lock()
        self.uri = uri

    def reboot(self) -> None:
        """Does to the device what a power cycle would."""
        with self._lock:
            self._responder.boot()

    def _open(self) -> None:
        self.reboot()
        self.uri = self._listener.open()

    def _serve(self) -> None:
        responder, receive, lock = self._responder, self._listener.receive, self._lock
        while not self._stopping:
            for request, send in receive(_WATCH_S):
                with lock:
                    reply = responder.answer(request)
                if reply:
                    send(reply)
            with lock:
                responder.watch()

    def _close(self) -> None:
        with self._lock:
            self._responder.release()
        self._listener.close()
