"""Fits an experiment to a bench: a horn at the far end needs no URI and no profile, and a meter needs no keys."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from beamrig.experiment import EndName, Experiment, end_profile
from beamrig.link.capabilities import fitted_to
from beamrig.link.plan import check_directions
from beamrig.sequencer.events import Opened
from beamrig_drivers import FrontEnd, Identity
from beamrig_drivers.receivers.paired import PairedReceiver
from beamrig_drivers.registry import DRIVERS, front_end, front_ends
from beamrig_profiles import InputError, Profile
from beamrig_profiles.schema import Direction

SIMULATED = "sim:"
_OWN_SCHEMES = ("text", "python")

Device = str | Any
"""A URI, a FrontEnd, or an object with `set_codes`, `read_power` or `read_complex`."""


class Assembled(NamedTuple):
    experiment: Experiment
    bs: Device
    ms: Device


def is_simulated(device: Device) -> bool:
    return isinstance(device, str) and device.rstrip(":") == "sim"


def _is_own(device: Device) -> bool:
    if not isinstance(device, str):
        return not hasattr(device, "capture")
    scheme = device.partition(":")[0]
    return scheme in _OWN_SCHEMES or scheme not in (*DRIVERS, "sim")


def with_horns(experiment: Experiment, bs: Device, ms: Device, receiver: Device | None) -> Experiment | None:
    """The experiment with a horn, on the other end's carrier, at an end that has neither a device nor a profile.

    None unless there is a `receiver`, a text board or a driver of the user's.
    """
    if receiver is None and not (_is_own(bs) or _is_own(ms)):
        return None
    ends: tuple[tuple[EndName, EndName, Device], ...] = (("bs", "ms", bs), ("ms", "bs", ms))
    for end, other, device in ends:
        keys = getattr(experiment, end)
        if not (is_simulated(device) or device == "source:"):
            continue
        if "profile" not in keys.model_fields_set:
            horn = {
                "profile": "horn",
                "carrier_hz": keys.carrier_hz or end_profile(experiment, other).carrier_hz,
            }
            experiment = experiment.model_copy(update={end: keys.model_copy(update=horn)})
        elif (profile := end_profile(experiment, end)).array.elements > 1 and is_simulated(device):
            raise InputError(
                f"{end}.profile is {profile.name}, with {profile.array.elements} elements, and nothing steers them; "
                f"give its board as --{end}, or leave {end}.profile out for a single antenna"
            )
    return experiment


def assemble(experiment: Experiment, bs: Device, ms: Device, receiver: Device | None) -> Assembled:
    """On such a bench, both ends as front ends that are not yet open. Anything else comes back as it is.

    >>> from beamrig.experiment import load_experiment
    >>> lab = load_experiment(None, {"ms.profile": "cn0566"})
    >>> assemble(lab, SIMULATED, "text:/dev/ttyACM0", None).experiment.bs.profile
    'horn'
    """
    completed = with_horns(experiment, bs, ms, receiver)
    if completed is None:
        return Assembled(experiment, bs, ms)
    sender, listener = (None if is_simulated(end) else end for end in (bs, ms))
    return Assembled(completed, *front_ends(sender, listener, receiver))


@contextlib.contextmanager
def fitted_bench(
    experiment: Experiment, bs: Device, ms: Device, receiver: Device | None
) -> Iterator[Assembled]:
    """As `assemble`, with the experiment's unset keys fitted to a receiver that is a radio or a meter.

    Only an open receiver can say what it lacks, so such a pair comes open, with RF off, and is closed on leaving.
    """
    experiment, bs, ms = assemble(experiment, bs, ms, receiver)
    profiles = end_profile(experiment, "bs"), end_profile(experiment, "ms")
    sender = "source:" if is_simulated(bs) and profiles[0].free_running else bs
    if not (is_simulated(sender) or is_simulated(ms)):
        bs, ms = (
            front_end(end, name) if isinstance(end, str) else end
            for name, end in (("bs", sender), ("ms", ms))
        )
    if is_simulated(bs) or not isinstance(ms, PairedReceiver):
        yield Assembled(experiment, bs, ms)
        return
    check_directions(*profiles)
    with contextlib.ExitStack() as stack:
        assert not isinstance(bs, str)
        stack.callback(ms.close)
        stack.callback(bs.close)
        opened = Opened(bs.open(profiles[0], "tx"), ms.open(profiles[1], "rx"), bursts=False)
        yield Assembled(fitted_to(experiment, opened.lacks), _Open(bs, opened.bs), _Open(ms, opened.ms))


class _Open:
    """A front end that is open already. Opening it again would reset some boards."""

    def __init__(self, device: FrontEnd, identity: Identity) -> None:
        self._device, self._identity = device, identity

    def open(self, profile: Profile, direction: Direction) -> Identity:
        return self._identity

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)
