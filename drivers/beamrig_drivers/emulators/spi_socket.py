"""The emulator's end of the SPI socket that `boards.spi` describes."""

import threading
from collections.abc import Callable
from io import BufferedReader

from beamrig_drivers.emulators.tcp import Handler
from beamrig_drivers.transports import spi


def spi_handler(transfer: Callable[[int, bytes], bytes]) -> Handler:
    """One controller at a time. Like a real board, it stays as it is when the controller goes."""
    owner = threading.Lock()

    def handle(reader: BufferedReader, send: Callable[[bytes], None]) -> None:
        granted = owner.acquire(timeout=0.5)  # the last controller's hanging up may not have been seen yet
        try:
            send(spi.GREETING + bytes([spi.VERSION, not granted]))
            while granted and len(head := reader.read(spi.REQUEST.size)) == spi.REQUEST.size:
                line, count = spi.REQUEST.unpack(head)
                if len(data := reader.read(count)) == count:
                    send(transfer(line, data))
        finally:
            if granted:
                owner.release()

    return handle
