"""`beamrig keys`: a CURVE key pair for ZMQ across a network."""

from pathlib import Path
from typing import Annotated

import typer

from beamrig.cli.common import say


def command(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="The files' path, without a suffix.")],
) -> None:
    """Makes NAME.key and NAME.key_secret, for a ZMQ server or a controller."""
    from beamrig_drivers.transports.curve import make_keys

    public, secret = make_keys(name)
    say(f"wrote {public}: give it to the other side")
    say(f"wrote {secret}: keep it on this computer")
    say(f"to serve:   zmq:tcp://ADDRESS:PORT?key={secret}&clients=FOLDER")
    say(f"to control: zmq:tcp://ADDRESS:PORT?key={secret}&server=SERVER.key")
