"""What carries the wire protocol's bytes: serial lines and ZMQ. Making a transport opens nothing."""

from beamrig_drivers.transports.base import Link, Listener
from beamrig_drivers.transports.faults import FaultyLink, faults_in
from beamrig_drivers.uri import Uri

__all__ = ["Link", "Listener", "link_for", "listener_for"]


def link_for(uri: str) -> Link:
    """The controller's end of the link that `uri` names."""
    address = _address(uri)
    link: Link
    if address.scheme == "serial":
        from beamrig_drivers.transports.serial_link import SerialLink

        link = SerialLink(address)
    else:
        from beamrig_drivers.transports.zmq_link import ZmqLink

        link = ZmqLink(address)
    if faults := faults_in(address):
        link = FaultyLink(link, faults)
    address.finish()
    return link


def listener_for(uri: str) -> Listener:
    """The device's end of the link that `uri` names."""
    address = _address(uri)
    if address.scheme == "serial":
        from beamrig_drivers.transports.serial_listeners import serial_listener

        listener = serial_listener(address)
    else:
        from beamrig_drivers.transports.zmq_listener import ZmqListener

        listener = ZmqListener(address)
    address.finish()
    return listener


def _address(uri: str) -> Uri:
    address = Uri(uri)
    if address.scheme not in ("serial", "zmq") or not address.place:
        raise address.wrong(
            "it is not a link of the wire protocol; use one like serial:/dev/ttyUSB0?baud=921600, "
            "serial:COM3, serial:socket://HOST:PORT or zmq:tcp://127.0.0.1:5555"
        )
    return address
