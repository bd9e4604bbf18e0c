import shlex
from pathlib import Path
from typing import Annotated

import typer

from beamrig.cli.common import say
from beamrig_profiles import InputError
from beamrig_profiles.io.files import read_text, write_whole

STARTERS = Path(__file__).parent.parent / "experiment" / "starters"
"""JOB.toml is a job's experiment, and JOB.NAME.toml a file that it needs beside it as NAME.toml."""
JOBS = sorted(path.stem for path in STARTERS.glob("*.toml") if "." not in path.stem)


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A new file to write; it is printed without one.")
    ] = None,
    job: Annotated[
        str, typer.Option("--job", metavar="JOB", help=f"What it is for: {', '.join(JOBS)}.")
    ] = "reference",
) -> None:
    """Gives a commented experiment to start from, with the commands to try on it."""
    if job not in JOBS:
        raise InputError(f"there is no starting experiment for {job}; give --job one of {', '.join(JOBS)}")
    text = read_text(STARTERS / f"{job}.toml")
    beside = {path.name.partition(".")[2]: read_text(path) for path in STARTERS.glob(f"{job}.*.toml")}
    if file is None:
        say(text.rstrip())
        for name, content in beside.items():
            say(
                "\n# ".join(
                    [f"\n# Save the rest as {name}, without the first # of each line.", *content.splitlines()]
                )
            )
        return
    if file.exists():
        raise InputError(f"{file} already exists; give a new name")
    if file.name in beside:
        raise InputError(
            f"this job keeps the name {file.name} for a file of its own; give another, such as {job}.toml"
        )
    write_whole(file, text)
    say(f"wrote {file}")
    for name, content in beside.items():
        if (path := file.with_name(name)).exists():
            say(f"kept  {path}, which it uses")
        else:
            write_whole(path, content)
            say(f"wrote {path}")
    commands = [line[1:] for line in text.splitlines() if line.startswith("#   beamrig")]
    say("\n".join(["Edit it, and then try:", *commands]).replace("THIS_FILE", shlex.quote(str(file))))
    if job == "reference":
        say(f"For another job, give --job and one of {', '.join(name for name in JOBS if name != job)}.")
