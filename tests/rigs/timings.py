"""Small boards with chosen timings, and `beamrig timing` on them."""

import json

from support import cli, sets

SMALL = {"training.resolution": 8, "training.paths": 1, "precoding.pilots": 0, "timing.host": False}
"""With `hierarchical`: three rounds of four slots and one bit, on banks of 14 beams, and a report of 16 bits.
The boards train without the host."""

TIMES = {
    "bus_hz": 100_000_000,
    "beam_bits": 100,
    "recall_ns": 100,
    "settle_ns": 200,
    "capture_ns": 8000,
    "processing_ns": 2000,
    "turnaround_ns": 1500,
    "feedback_bit_ns": 40,
}


def board(folder, end, name="board", elements=8, depth=64, **times):
    """The setting for a board with TIMES, but for those given; None leaves one out."""
    lines = "".join(f"{key} = {value}\n" for key, value in (TIMES | times).items() if value is not None)
    file = folder / f"{end}.toml"
    file.write_text(
        f"name = {json.dumps(name)}\n[array]\nelements = {elements}\n"
        f"[rf]\nchains = 2\nphase_bits = 5\ntable_depth = {depth}\n[timing]\n{lines}"
    )
    return {f"{end}.profile": str(file)}


def small_link(folder, bs=None, ms=None):
    return SMALL | board(folder, "bs", **bs or {}) | board(folder, "ms", **ms or {})


def rule_file(folder, **rules):
    file = folder / "own.toml"
    file.write_text("[rules]\n" + "".join(f'{name} = "{time}"\n' for name, time in rules.items()))
    return file


def timing(settings=None, *arguments):
    """The JSON, once the exit status is seen to agree with its verdict."""
    outcome = cli("timing", "--json", *sets(settings or {}), *arguments)
    assert outcome.status in (0, 1), outcome.err
    study = json.loads(outcome.out)
    assert outcome.status == (study["verdict"] in ("fail", "unknown"))
    return study


def statuses(study):
    return {check["rule"]: check["status"] for check in study["checks"]}


def broken(study):
    return [(v["rule"], v["slot"], v["needed_us"], v["allowed_us"]) for v in study["violations"]]
