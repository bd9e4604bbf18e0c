"""`beamrig run` on two firmware instances: what their hardware functions are handed is what the recording says."""

import json

import numpy as np
import pytest

from beamrig import load_experiment
from beamrig.experiment import end_profile
from rigs.firmware import make, on_host, written
from support import cli, sets

LINKS = {
    "small": {
        "bs.profile": "adar1000-16",
        "ms.profile": "paper-ms",
        "ms.rf_chains": 2,
        "training.paths": 1,
        "training.resolution": 32,
    },
    "reference": {},
    "panels": {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8", "training.paths": 1},
}
LINKS["wideband"] = LINKS["small"] | {"band.subcarriers": 5, "precoding.pilots": 16}
LOADINGS = {
    "table": {},
    "paged": {"bs.table_depth": 3, "ms.table_depth": 5},
    "direct": {"training.loading": "direct"},
}
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    built = {}

    def build(end, settings):
        own = {key: value for key, value in settings.items() if key.startswith((f"{end}.", "band."))}
        key = end, str(own)
        if key not in built:
            limits = ["--burst-slots", 7, "--frame-bytes", 256, "--lease-ms", 10_000]
            folder = written(tmp_path_factory.mktemp(end), "--end", end, *limits, *sets(own))
            built[key] = make(folder, "host", "CFLAGS=-O0")
        return built[key]

    return build


def handed(log):
    """At each capture: each end's (entry, level, codes), or None if its RF was off; and the words."""
    held, on, tables, slots = {}, set(), {}, []
    for line in log.read_text().splitlines():
        what, way, *numbers = line.split()
        numbers = list(map(int, numbers))
        if what == "rf":
            on = on | {way} if way != "off" else on - {"tx"} if "tx" in on else set()
        elif what == "store":
            tables[way, numbers[0]] = numbers[2:]
        elif what == "apply":
            held[way] = numbers[0], numbers[1], numbers[2:], tables.get((way, numbers[0]))
        elif what == "capture":
            slots.append((held["tx"] if "tx" in on else None, held["rx"], numbers))
    assert not on
    return slots


def meant(recording, profiles):
    """For each slot: each end's (level, states, weights), or None for a silent BS."""
    beams, slots = {}, []
    for event in map(json.loads, (recording / "events.jsonl").read_text().splitlines()):
        if event["event"] == "beam":
            phase = np.array(event["phase"])
            states = np.stack([phase, np.array(event.get("gain", 0 * phase))], axis=-1)
            wired = states[profiles[event["end"]].connected]
            beams[event["end"], event["number"]] = (
                wired.ravel().tolist(),
                np.ravel(event["baseband"]).tolist(),
            )
        elif event["event"] == "drive":
            beams[event["number"]] = event["codes"]
        elif event["event"] == "slots":
            event.setdefault("drive", [beams[number] for number in event.get("drives", ())])
            for slot, number in enumerate(event["ms_beams"]):
                sent = None
                if "bs_beams" in event:
                    states, weights = beams["bs", event["bs_beams"][slot]]
                    weights = np.ravel(event["drive"][slot]).tolist() if event.get("drive") else weights
                    sent = event["bs_levels"][slot], states, weights
                slots.append((sent, (event["ms_gains"][slot], *beams["ms", number])))
    return slots


@pytest.mark.parametrize("mode", [pytest.param("stepped", marks=slow), "burst"])
@pytest.mark.parametrize("loading", ["table", pytest.param("paged", marks=slow), "direct"])
@pytest.mark.parametrize(
    "link", ["small", *(pytest.param(name, marks=slow) for name in ("reference", "panels", "wideband"))]
)
def test_the_hardware_gets_what_the_controller_meant(firmware, tmp_path, link, loading, mode):
    settings = {**LINKS[link], **LOADINGS[loading], "link.mode": mode}
    wiring = ["--log", tmp_path / "log", *(["--trigger", tmp_path / "trigger"] if mode == "burst" else [])]
    with on_host(firmware("bs", settings), *wiring) as bs, on_host(firmware("ms", settings), *wiring) as ms:
        result = cli("run", *sets(settings), "--bs", bs, "--ms", ms, "--out", tmp_path / "run", "--json").json
    experiment = load_experiment(None, settings)
    profiles = {end: end_profile(experiment, end) for end in ("bs", "ms")}
    got, wanted = handed(tmp_path / "log"), meant(tmp_path / "run", profiles)
    assert len(got) == len(wanted) > result["slots"] >= 20
    for number, (slot, sides) in enumerate(zip(got, wanted, strict=True)):
        for applied, side in zip(slot[:2], sides, strict=True):
            assert (applied is None) == (side is None), number
            if side is not None:
                (entry, level, codes, stored), (level_meant, states, weights) = applied, side
                assert (level, codes) == (level_meant, states + weights), number
                assert (entry == -1) == (loading == "direct"), number
                assert entry == -1 or stored[: len(states)] == states, number
    words = np.fromfile(tmp_path / "run" / "run.sigmf-data", "<i2")
    assert words.tolist() == [word for slot in got for word in slot[2]]
    uploads = (tmp_path / "run" / "events.jsonl").read_text().count('"upload"')
    assert uploads > 6 if loading == "paged" else uploads <= 6


def test_bursts_without_a_trigger_line_stop_the_run(firmware):
    settings = LINKS["small"]
    with on_host(firmware("bs", settings)) as bs, on_host(firmware("ms", settings)) as ms:
        outcome = cli("run", *sets(settings), "--bs", bs, "--ms", ms)
    assert outcome.status == 3
    assert "trigger line" in outcome.err
