"""The VCD file, as an independent reader sees it."""

import numpy as np
import pytest
from vcdvcd import VCDVCD

from beamrig.sequencer.events import Clock, Slots
from rigs.timings import small_link, timing
from rigs.trials import trial
from support import cli, sets


def opened(file):
    with file.open() as text:
        return VCDVCD(vcd_string=text.read())


def wire(dump, name):
    """The ticks at which it rises, and its time high."""
    changes = dump[f"beamrig.{name}"].tv
    ends = [tick for tick, _ in changes[1:]] + [dump.endtime]
    high = [(tick, end) for (tick, level), end in zip(changes, ends, strict=True) if level == "1"]
    return [tick for tick, _ in high], sum(end - tick for tick, end in high)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"bs.table_depth": 1, "emulator.dropped_slots": [6]},
        {"training.loading": "direct", "timing.guard_us": 0.1},
    ],
)
def test_the_waveform_is_what_the_simulator_did(tmp_path, keys):
    link = small_link(tmp_path) | keys
    study, events = timing(link, "--vcd", tmp_path / "link.vcd"), trial(link)[2]
    dump, slots = (
        opened(tmp_path / "link.vcd"),
        [e for e in events if isinstance(e, Slots) and e.purpose == "training"],
    )
    origin = next(event.ticks for event in events if isinstance(event, Clock))
    stamps = (np.concatenate([event.capture.ticks for event in slots]) - origin).tolist()
    assert (dump.timescale["magnitude"], dump.timescale["unit"]) == (1, "ns")
    assert dump.endtime / 1000 == study["air_time_us"]
    assert wire(dump, "ms.capture") == wire(dump, "bs.pilot") == (stamps, 12 * 8000)
    assert [int(dump["beamrig.slot"][tick], 2) for tick in stamps] == list(range(12))
    rows = np.concatenate([event.bs.rows for event in slots]).tolist()
    assert [int(dump["beamrig.bs.beam"][tick], 2) for tick in stamps] == rows
    for name, part in (("bs.upload", "uploads"), ("ms.feedback", "feedback"), ("ms.fault", "faults")):
        assert wire(dump, name)[1] / 1000 == study["parts_us"][part]
    assert wire(dump, "bs.write")[1] == 12 * 1000 * ("training.loading" in keys)


def test_a_recordings_captures_lie_beside_the_predicted(tmp_path):
    link = small_link(tmp_path) | {"emulator.late_slots": [[6, 2.0]]}
    assert cli("run", *sets(link), "--out", tmp_path / "run").status == 0
    timing({}, "--run", tmp_path / "run", "--vcd", tmp_path / "run.vcd")
    dump = opened(tmp_path / "run.vcd")
    lags = np.subtract(wire(dump, "ms.recorded")[0], wire(dump, "ms.capture")[0])
    assert lags.tolist() == [0] * 6 + [2000] * 6


def test_names_stay_text(tmp_path):
    name = "µ $end\n$var wire 1 ! x $end [b]\x1b[2J"
    link = small_link(tmp_path, {"name": name})
    (tmp_path / "own.toml").write_text('name = "[red]\\u001b[2J"\n[rules]\nslot = "1 ms"\n')
    out = cli("timing", *sets(link), "--rules", tmp_path / "own.toml", "--vcd", tmp_path / "odd.vcd").out
    assert "[red]?[2J" in out and "\x1b" not in out
    timing(small_link(tmp_path), "--vcd", tmp_path / "plain.vcd")
    assert opened(tmp_path / "odd.vcd").signals == opened(tmp_path / "plain.vcd").signals
    assert len(wire(opened(tmp_path / "odd.vcd"), "ms.capture")[0]) == 12


def test_a_file_that_cannot_be_written_is_refused(tmp_path):
    status, _, err = cli("timing", *sets(small_link(tmp_path)), "--vcd", tmp_path)
    assert status == 2 and "cannot write" in err
