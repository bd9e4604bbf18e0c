"""What carries bytes: serial lines, ZMQ and vendors' buses. Making a transport opens nothing."""

from beamrig_drivers.transports.base import Listener, Transport
from beamrig_drivers.transports.faults import FaultInjector, faults_in
from beamrig_drivers.uri import Uri

__all__ = ["Listener", "Transport", "listener_for", "transport_at", "transport_for"]


def transport_for(uri: str) -> Transport:
    """The controller's end of the link that `uri` names."""
    address = Uri(uri)
    transport = transport_at(address)
    address.finish()
    return transport


def transport_at(address: Uri) -> Transport:
    """The same, leaving the options that are not a transport's."""
    transport: Transport
    if _checked(address).scheme == "serial":
        from beamrig_drivers.transports.serial_port import SerialTransport

        transport = SerialTransport(address)
    else:
        from beamrig_drivers.transports.zmq_dealer import ZmqTransport

        transport = ZmqTransport(address)
    faults = faults_in(address)
    return FaultInjector(transport, faults) if faults else transport


def listener_for(uri: str) -> Listener:
    """The device's end of the link that `uri` names."""
    address = _checked(Uri(uri))
    if address.scheme == "serial":
        from beamrig_drivers.transports.serial_listeners import serial_listener

        listener = serial_listener(address)
    else:
        from beamrig_drivers.transports.zmq_router import ZmqListener

        listener = ZmqListener(address)
    address.finish()
    return listener


def _checked(address: Uri) -> Uri:
    if address.scheme not in ("serial", "zmq") or not address.place:
        raise address.wrong(
            "it is not a link of the wire protocol; use one like serial:/dev/ttyUSB0?baud=921600, "
            "serial:COM3, serial:socket://HOST:PORT or zmq:tcp://127.0.0.1:5555"
        )
    return address
