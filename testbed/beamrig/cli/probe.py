"""`beamrig probe`: who is on a link."""

import contextlib
from dataclasses import asdict
from typing import Annotated, Any

import typer

from beamrig.cli.common import AsJson, print_json, say
from beamrig_drivers.boards.cn0566 import Phaser
from beamrig_drivers.boards.steered import Beamformer
from beamrig_drivers.boards.text import TextBoard
from beamrig_drivers.receivers.gnuradio import GnuRadioStream
from beamrig_drivers.receivers.metered import Meter
from beamrig_drivers.registry import parts
from beamrig_drivers.uri import Uri
from beamrig_drivers.wire.client import WireFrontEnd, probe
from beamrig_drivers.wire.matching import shipped_match
from beamrig_drivers.wire.messages import Hello
from beamrig_profiles import DeviceError
from beamrig_profiles.limits import CHAINS

_ROLES = {"tx": "transmits (--bs)", "rx": "receives (--ms)"}


def _lines(hello: Hello, profile: str | None) -> dict[str, str]:
    shape, limits = hello.geometry, hello.limits
    wiring = "in subarrays" if shape.subarrays else "fully connected"
    bursts = f"bursts of {limits.burst_slots} slots" if limits.burst_slots else "no bursts"
    return {
        "device": f"{hello.name}, which {' and '.join(_ROLES[way] for way in hello.directions) or 'is idle'}",
        "profile": f"{profile or 'none of the shipped ones'} (digest {hello.digest.hex()})",
        "state": f"{'in use' if hello.leased else 'free'}, RF {'on' if hello.rf_on else 'off'}",
        "air": f"emulated (scene {hello.scene.hex()})" if hello.scene else "real",
        "array": f"{shape.elements} elements on {shape.chains} chains, {wiring}",
        "beams": f"{shape.phase_bits}-bit phase, {shape.gain_bits}-bit gain, {shape.weight_bits}-bit "
        f"baseband, a table of {shape.table_depth}",
        "ADC": f"{shape.adc_bits} bits, {shape.rx_gain_steps} gains, words a slot: {shape.words_per_slot}",
        **({"band": f"one tone, or {hello.band}"} if hello.band.wide else {}),
        "limits": f"frames of {limits.frame_bytes} bytes, staging of {limits.stage_bytes} bytes, {bursts}",
        "protocol": f"version {hello.version}, lease {limits.lease_ms / 1000:g} s, boot id {hello.boot_id:08x}",
    }


def _fields(hello: Hello, profile: str | None) -> dict[str, Any]:
    return {
        "name": hello.name,
        "profile": profile,
        "digest": hello.digest.hex(),
        "directions": hello.directions,
        "leased": hello.leased,
        "rf_on": hello.rf_on,
        "scene": hello.scene.hex() or None,
        "version": hello.version,
        "subcarriers": hello.band.subcarriers,
        "width_hz": hello.band.width_hz if hello.band.wide else None,
        "boot_id": hello.boot_id,
        **hello.geometry._asdict(),
        "subarrays": bool(hello.geometry.subarrays),
        **asdict(hello.limits),
    }


def _as_text_board(uri: str) -> dict[str, str] | None:
    """What a serial device that does not know the wire protocol says in text, if anything."""
    if uri.startswith("serial:"):
        with contextlib.suppress(DeviceError):
            return TextBoard(Uri(uri), uri).listen_for_text()
    return None


def command(
    uri: Annotated[str, typer.Argument(metavar="URI", help="A device, as for --bs or --ms.")],
    chains: Annotated[
        int,
        typer.Option(
            min=1, max=CHAINS, help="The RF chains in the stream of an SPI board, which cannot tell."
        ),
    ] = 1,
    as_json: AsJson = False,
) -> None:
    """Says who is on a link, without taking its lease or disturbing a run."""
    beams, receiver, positioner = parts(uri)
    fields: dict[str, Any] = {}
    lines: dict[str, str] = {}
    if isinstance(beams, WireFrontEnd):
        try:
            hello = probe(beams.transport)
        except DeviceError:
            if (spoken := _as_text_board(uri)) is None:
                raise
            lines, fields, receiver = spoken, spoken, None
        else:
            profile = shipped_match(hello)
            lines, fields = _lines(hello, profile), _fields(hello, profile)
            chains = hello.geometry.chains
    elif isinstance(beams, Beamformer):
        lines = fields = beams.describe()
        chains = 2 if isinstance(beams, Phaser) else chains
    elif isinstance(receiver, Meter):
        lines = fields = receiver.describe()
    elif positioner is not None:
        lines = fields = positioner.describe()
    heard = {}
    if isinstance(receiver, GnuRadioStream):
        heard = receiver.describe(chains, "RF off" not in lines.get("state", ""))
    if as_json:
        print_json(fields | heard)
    else:
        for name, text in (lines | heard).items():
            say(f"{name:<10}{text}")
