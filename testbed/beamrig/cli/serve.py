"""`beamrig serve`: both ends of an emulated link, each behind a link of its own."""

import contextlib
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Annotated, Protocol

import typer

from beamrig.cli.common import ExperimentFile, Settings, experiment_from, print_json
from beamrig.emulation import load_world
from beamrig.experiment import end_profile
from beamrig_drivers import FrontEnd
from beamrig_drivers.sim import simulated_link
from beamrig_drivers.wire.responder import Responder
from beamrig_drivers.wire.server import Server
from beamrig_profiles import InputError, Profile
from beamrig_profiles.schema import Direction


class _Serving(Protocol):
    uri: str

    def check(self) -> None:
        """Raises what stopped the server, if anything has."""


def _wire(
    uri: str, front: FrontEnd, profile: Profile, direction: Direction, lock: "threading.Lock"
) -> Server:
    return Server(Responder(front, profile, direction), uri, lock)


_Maker = Callable[[str, FrontEnd, Profile, Direction, "threading.Lock"], AbstractContextManager[_Serving]]
_SERVERS: dict[str, tuple[_Maker, str]] = {
    "serial": (_wire, "serial:pty, serial:socket://127.0.0.1:0, serial:/dev/ttyUSB0?baud=921600"),
    "zmq": (_wire, "zmq:tcp://127.0.0.1:0"),
}
"""For each scheme: what makes its server, which opens nothing until it is entered, and examples."""


def _server(
    end: str, uri: str, front: FrontEnd, profile: Profile, lock: "threading.Lock"
) -> AbstractContextManager[_Serving]:
    scheme = uri.partition(":")[0]
    if scheme not in _SERVERS:
        examples = ", ".join(example for _, example in _SERVERS.values())
        raise InputError(f"--{end} {uri} is nothing to serve on; use one like {examples}")
    try:
        return _SERVERS[scheme][0](uri, front, profile, "tx" if end == "bs" else "rx", lock)
    except InputError as error:
        raise InputError(f"--{end} {error}") from None


def command(
    bs: Annotated[str, typer.Option("--bs", metavar="URI", help="Where to serve the base station.")],
    ms: Annotated[str, typer.Option("--ms", metavar="URI", help="Where to serve the mobile station.")],
    file: ExperimentFile = None,
    settings: Settings = None,
) -> None:
    """Serves both ends of an emulated link, run after run, until Ctrl-C.

    A URI is serial:pty, serial:socket://127.0.0.1:0, a serial port, or zmq:tcp://127.0.0.1:0; port 0 takes a
    free one. When ready it prints one line of JSON with the URIs to give to beamrig run.
    """
    experiment = experiment_from(file, settings)
    profiles = end_profile(experiment, "bs"), end_profile(experiment, "ms")
    fronts = simulated_link(*profiles, load_world(experiment, *profiles).truth().scene)
    lock = threading.Lock()  # the two ends share their air and their clock
    ends = zip(("bs", "ms"), (bs, ms), fronts, profiles, strict=True)
    servers = {end: _server(end, uri, front, profile, lock) for end, uri, front, profile in ends}
    with contextlib.ExitStack() as stack:
        serving = {end: stack.enter_context(server) for end, server in servers.items()}
        print_json({end: server.uri for end, server in serving.items()})
        while True:
            time.sleep(0.2)
            for server in serving.values():
                server.check()
