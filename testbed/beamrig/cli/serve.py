"""`beamrig serve`: both ends of an emulated link, each behind a link or a board's protocol of its own."""

import time
from typing import Annotated, Literal

import typer

from beamrig.api.devices import SIMULATED, with_horns
from beamrig.cli.common import ExperimentFile, Settings, experiment_from, print_json, warn
from beamrig.experiment import end_profile
from beamrig.link.selection import with_implied_keys
from beamrig.simulation.moving import MovingScenario
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.turntable import turned_channel
from beamrig_drivers.emulators.accessories import Turntable
from beamrig_drivers.emulators.serving import serving
from beamrig_profiles import InputError

_SHORTEST_STEP_S, _CHECK_S = 0.01, 0.2
_EMULATOR_SNR_DB = 30  # what a BS whose level cannot be set radiates, unless training.snr_db is given


def command(
    bs: Annotated[
        str, typer.Option("--bs", metavar="URI", help="Where to serve the base station.")
    ] = "source:",
    ms: Annotated[
        str | None, typer.Option("--ms", metavar="URI", help="Where to serve the mobile station.")
    ] = None,
    file: ExperimentFile = None,
    settings: Settings = None,
    receiver: Annotated[
        str | None, typer.Option(metavar="URI", help="An instrument at the MS's output.")
    ] = None,
    positioner: Annotated[
        str | None, typer.Option(metavar="URI", help="A turntable under one array.")
    ] = None,
    end: Annotated[
        Literal["bs", "ms"] | None,
        typer.Option(help="The end on the turntable; by default the larger array."),
    ] = None,
    moving: Annotated[
        bool, typer.Option("--moving", help="Moves a board's channel by a frame every tracking.interval_ms.")
    ] = False,
) -> None:
    """Serves both ends of an emulated link, run after run, until Ctrl-C.

    A URI is serial:pty, serial:socket://127.0.0.1:0, a serial port, or zmq:tcp://127.0.0.1:0; port 0 takes a
    free one. The emulators of vendors' boards are source:, cn0566:ip:127.0.0.1:0, adar1000:socket://127.0.0.1:0
    and eder:socket://127.0.0.1:0; ?samples=pub:tcp://127.0.0.1:0 adds a GNU Radio stream to a receiver.
    A board that takes the [commands] of its profile is text:socket://127.0.0.1:0.
    A BBox is tmytek:SERIAL@127.0.0.1, an instrument visa:TCPIP::127.0.0.1::0::SOCKET?model=rs-fsw, and a
    turntable grbl:socket://127.0.0.1:0.
    When ready it prints one line of JSON with the URIs to give to beamrig run.
    """
    experiment = with_implied_keys(experiment_from(file, settings))
    experiment = with_horns(experiment, bs, ms or SIMULATED, receiver) or experiment
    profiles = end_profile(experiment, "bs"), end_profile(experiment, "ms")
    scenario, snr_db, turntable = load_scenario(experiment, *profiles), experiment.training.snr_db, None
    for warning in scenario.warnings:
        warn(warning)
    if moving:
        experiment.band.refuse_wide("a moving channel")
        if positioner is not None:
            raise InputError("--moving and --positioner would both move the channel; leave one out")
    if positioner is not None:
        experiment.band.refuse_wide("a turntable")
        turned = end or ("bs" if profiles[0].array.elements > profiles[1].array.elements else "ms")
        turntable = Turntable(positioner, turned_channel(scenario, turned))
    power_db = _EMULATOR_SNR_DB if snr_db is None else snr_db
    with serving((bs, ms), profiles, MovingScenario(scenario).scene, power_db, receiver, turntable) as served:
        began, interval_s = time.monotonic(), experiment.tracking.interval_ms / 1e3
        if moving:
            served.begin_frame(0)
        print_json(served.uris)
        while True:
            time.sleep(min(max(interval_s, _SHORTEST_STEP_S), _CHECK_S) if moving else _CHECK_S)
            if moving:
                served.begin_frame(int((time.monotonic() - began) / interval_s))
            served.check()
