"""Completes a bench of the user's own, where the far end is most often a horn that needs no URI and no profile."""

from typing import Any, NamedTuple

from beamrig.experiment import EndName, Experiment, end_profile
from beamrig_drivers.registry import DRIVERS, front_ends
from beamrig_profiles import InputError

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
