from typing import Annotated

import typer

from beamrig.cli.common import AsJson, print_json, print_table, say
from beamrig_drivers.receivers.instruments import FOLDER as INSTRUMENTS
from beamrig_drivers.receivers.instruments import shipped_models
from beamrig_profiles import Profile, load_profile, shipped_profiles
from beamrig_profiles.catalogue import FOLDER
from beamrig_profiles.io.files import read_text


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]", help="Prints this shipped profile or instrument file, or checks a file."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Lists the known boards, or prints one to start your own from."""
    if name in shipped_models() and not as_json:
        say(read_text(INSTRUMENTS / f"{name}.toml").rstrip())
        return
    profiles = [load_profile(each) for each in ([name] if name else shipped_profiles())]
    if as_json:
        print_json({p.name: {**p.model_dump(mode="json"), "digest": p.digest.hex()} for p in profiles})
    elif name and name.lower() in shipped_profiles():
        say(read_text(FOLDER / f"{name.lower()}.toml").rstrip())
    else:
        columns = ["name", "description", "GHz", "elements", "chains", "phase bits", "gain bits", "table"]
        print_table(columns, list(map(_row, profiles)), left=2)
        if name is None:
            say(f"\ninstrument files, for --receiver: {', '.join(shipped_models())}")


def _row(profile: Profile) -> list[str]:
    rf = profile.rf
    numbers = (
        profile.carrier_hz / 1e9,
        profile.array.elements,
        rf.chains,
        rf.phase_bits,
        rf.gain_bits,
        rf.table_depth,
    )
    return [profile.name, profile.description, *(f"{number:g}" for number in numbers)]
