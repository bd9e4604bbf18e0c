"""What all servers share: a thread of their own, whose failure is raised in the owner's."""

import socket
import threading
from abc import ABC, abstractmethod
from typing import Self

from beamrig_profiles.errors import DeviceError
from beamrig_profiles.io.files import reason


class Service(ABC):
    """A context manager, which serves while it is entered."""

    _stopping = False
    _failure: Exception | None = None

    @abstractmethod
    def _open(self) -> None:
        """Starts to listen."""

    @abstractmethod
    def _serve(self) -> None:
        """Returns soon after `_stopping` is set."""

    @abstractmethod
    def _close(self) -> None:
        """Undoes as much of `_open` as was done."""

    def __enter__(self) -> Self:
        try:
            self._open()
        except BaseException:
            self._close()
            raise
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._stopping = True
        self._thread.join()
        if error is None:
            self.check()
        elif self._failure not in (None, error):  # which is often the cause
            error.add_note(f"{type(self).__name__} had failed with {self._failure!r}")

    def check(self) -> None:
        """Raises what has gone wrong in the server, if anything has."""
        if self._failure is not None:
            raise self._failure

    def _run(self) -> None:
        try:
            self._serve()
        except Exception as error:
            self._failure = error
        finally:
            self._close()


def cannot_serve(place: str, error: Exception) -> DeviceError:
    return DeviceError(f"cannot serve on {place}: {reason(error)}; choose another port, or 0")


def listening_socket(host: str, port: int) -> socket.socket:
    """One whose `accept` never waits."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        server = socket.create_server((host.strip("[]"), port), family=family)
    except OSError as error:
        raise cannot_serve(f"{host}:{port}", error) from None
    server.setblocking(False)
    return server
