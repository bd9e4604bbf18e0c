"""Holds a device's hello against profiles."""

from beamrig_drivers.wire.messages import Geometry, Hello
from beamrig_drivers.wire.payloads import PayloadLayout
from beamrig_profiles import load_profile, shipped_profiles
from beamrig_profiles.schema import Direction, Profile


def shipped_match(hello: Hello) -> str | None:
    """The shipped profile with the device's digest; of several, the one with its name."""
    names = [name for name in shipped_profiles() if load_profile(name).digest == hello.digest]
    return hello.name if hello.name in names else next(iter(names), None)


def mismatch(hello: Hello, profile: Profile, direction: Direction, end: str) -> str | None:
    """Why the device cannot be this end of the link, with the remedy; None if it can."""
    if direction not in hello.directions:
        role = "receive" if direction == "rx" else "transmit"
        return f"is {hello.name}, which cannot {role}: it is the other end of the link; swap --bs and --ms"
    pairs = zip(Geometry._fields, hello.geometry, Geometry.of(profile), strict=True)
    differences = [f"{name} {its}, not {ours}" for name, its, ours in pairs if its != ours]
    if differences or hello.digest != profile.digest:
        what = "; ".join(differences) or (
            f"the same sizes but digest {hello.digest.hex()}, not {profile.digest.hex()}, so another "
            "carrier, spacing, wiring, gain scale or table of states"
        )
        known = shipped_match(hello)
        remedy = f"Use --set {end}.profile={known}" if known else f"Set {end}.profile to the device's own"
        if profile.name in (known, hello.name):
            remedy += f", with the same overrides in [{end}] as the device has, if any"
        swapped = ", or check that --bs and --ms are not swapped" if len(hello.directions) > 1 else ""
        start = f"is {hello.name}, and differs from this run's {profile.name}"
        return f"{start}: it has {what}. {remedy}{swapped}"
    needed = PayloadLayout(profile).slot_bytes(direct=True, drive=True)
    if hello.limits.stage_bytes < needed:
        return f"stages {hello.limits.stage_bytes} bytes, and a slot can need {needed}; enlarge its buffer"
    return None
