"""`beamrig conform` names the rule that a one-line fault in the C firmware breaks."""

import json

import pytest

from beamrig_drivers.conformance.verdicts import RULES
from rigs.firmware import make, on_host, small
from support import cli

FAULTS = [
    ("F1", "    send_byte(0);\n    for (;;)", "    for (;;)"),
    ("F1", "piece.zero_due = piece.left < LONGEST_RUN", "piece.zero_due = true"),
    ("F2", "return whole && beamrig_crc", "return whole || 0 && beamrig_crc"),
    ("F2", "whole = !piece.left && ", "whole = "),
    ("F3", "&& !piece.too_long ", ""),
    ("F4", "if (kind & REPLY) return;", ""),
    ("S1", "    lease.held = false;\n    lease.ticket++;", "    lease.held = false;"),
    ("S2", "owner = kind != HELLO && lease.held", "owner = lease.held"),
    ("S2", "request), &body);", "request), &body), lease.renewed_ns = beamrig_hw_clock_ns();"),
    ("S3", "owner && ahead >> 31", "owner && sequence < lease.sequence"),
    ("S3", "if (owner || (kind == OPEN && !result))", "if ((owner || kind == OPEN) && !result)"),
    ("S4", "if (owner && !ahead)", "if (0)"),
    ("S5", "if (owner && ahead >> 31) return;", ""),
    ("S6", " && session == lease.session", ""),
    ("S6", "owner || !lease.held ? buffer_reply", "kind != HELLO ? buffer_reply"),
    ("S7", "lease.renewed_ns >= LEASE_NS", "lease.renewed_ns >= LEASE_NS * 1000"),
    ("S7", "lease.renewed_ns >= LEASE_NS", "lease.renewed_ns >= LEASE_NS * 7 / 10"),
    ("S7", "lease.renewed_ns = beamrig_hw_clock_ns();\n        beamrig_frames_send", "beamrig_frames_send"),
    ("S8", "armed = 0;\n    return rf_off();", "armed = 0;\n    return HARDWARE * 0;"),
    ("G1", "if (request.size > fixed && !takes_data) return LENGTH;", ""),
    ("G1", "return UNKNOWN", "return UNSUPPORTED"),
    (
        "G2",
        "    return result ? result : load(&one);",
        "    if (result) staged = 0;\n    return result ? result : load(&one);",
    ),
    ("O1", "if (lease.held) return BUSY;", ""),
    ("O1", " || get32(fields + 6) != lease.ticket", ""),
    ("O1", "digest, sizeof digest)) return", "digest, 4)) return"),
    ("O2", "memset(buffer_stored, 0, sizeof buffer_stored);", ""),
    ("O2", "    beamrig_capture_reset();\n", ""),
    ("O3", "case CLOSE: return end_lease();", "case CLOSE: return rf_off();"),
    (
        "O4",
        "put(at, beamrig_hw_clock_ns() - beamrig_device.opened_ns, 8)",
        "put(at, (beamrig_hw_clock_ns() - beamrig_device.opened_ns) / 1000, 8)",
    ),
    ("O5", "if (on > 1u) return RANGE;", ""),
    ("T1", "offset == staged", "offset <= staged"),
    ("T1", "data.size > BEAMRIG_STAGE_BYTES - offset", "data.size >= BEAMRIG_STAGE_BYTES - offset"),
    ("T2", "? DONE : CHECKSUM", "? DONE : DONE"),
    ("T3", "    *size = staged;\n    staged = 0;", "    *size = staged;"),
    ("T4", "if (!size || size % RECORD_BYTES)", "if (size % RECORD_BYTES)"),
    ("T5", "if (state(beam, shifter) >> STATE_BITS) return false;", ";"),
    ("T5", "value < half", "value <= half"),
    (
        "T6",
        "!beam_fits(record + 2)) return RANGE;",
        "!beam_fits(record + 2)) return RANGE; else buffer_stored[0] |= !get16(record);",
    ),
    ("L1", "if (size != (uint64_t)beams", "if (size < (uint64_t)beams"),
    ("L1", "slots > most", "slots > most + 1"),
    ("L2", "slot < slots && !result", "slot < 1 && !result"),
    ("L2", "level >= BEAMRIG_RX_GAIN_STEPS", "level > BEAMRIG_RX_GAIN_STEPS"),
    ("L3", "if (beamrig_device.transmit) beamrig_device.slots++;", "beamrig_device.slots++;"),
    (
        "L3",
        "    beamrig_device.armed = 0;\n    beamrig_device.loaded = apply",
        "    beamrig_device.loaded = apply",
    ),
    ("L4", "    const schedule one =", "    staged = 0;\n    const schedule one ="),
    ("L5", "armed = slots;\n    beamrig_device.loaded = false;", "armed = slots;\n    beamrig_trigger();"),
    ("L6", "follows = !offset || offset == staged", "follows = !beamrig_device.armed && offset == staged"),
    ("C1", "beamrig_device.transmit ? UNSUPPORTED : beamrig_receive", "beamrig_receive"),
    ("C2", "if (!beamrig_device.rf_on) return NOT_READY;", ""),
    ("C2", "    beamrig_device.loaded = false;\n    result_size = 0;", "    result_size = 0;"),
    ("C3", "wait_until(start + guard);", ""),
    ("C3", "wait_until(due_ns);", ""),
    (
        "C4",
        "put(reply->bytes, beamrig_device.slots, 8);\n    (void)put(put",
        "put(reply->bytes, 0, 8);\n    (void)put(put",
    ),
    ("C5", "count = get16(fields + 8)", "count = 0xFFFF"),
    ("C5", "put(at, (uint16_t)value, 2)", "put(at, (uint16_t)value & 1023, 2)"),
    ("C6", "count > result_size - offset || ", ""),
    ("C7", "    due_ns = 0;\n    return DONE;", "    return DONE;"),
    ("B1", "request.size == HEAD_BYTES + 2u && ", "request.size == HEAD_BYTES || "),
    ("B1", "(lease.version > 1u ? BAND : TURN)", "BAND"),
    ("B2", "beamrig_device.begun || ", ""),
    ("B2", "subcarriers > BEAMRIG_SUBCARRIERS || ", ""),
    ("B3", "slot + SLOT_BYTES, drive_bytes()", "slot + SLOT_BYTES, WEIGHTS_BYTES"),
    ("B4", "(TONE_VALUES * beamrig_device.subcarriers)", "TONE_VALUES"),
    ("B4", " || !tune(1, 0))", " || (!beamrig_device.subcarriers && !tune(1, 0)))"),
]
EVERY_TIME = 11


def broken(folder, rule, old, new):
    small(folder, "--set", f"band.subcarriers={3 if rule[0] == 'B' else 1}")
    texts = {path: path.read_text() for path in (folder / "core").iterdir()}
    assert sum(text.count(old) for text in texts.values()) == 1
    for path, text in texts.items():
        text = text.replace(old, new)
        if rule == "S8":  # else the firmware's second try would mend it
            text = text.replace("if (!lease.held && beamrig_device.rf_on)", "if (0)")
        path.write_text(text)
    return make(folder, "host", "CFLAGS=-O0 -w")


def test_there_is_a_fault_for_every_rule():
    assert {rule for rule, _, _ in FAULTS} == set(RULES)


@pytest.mark.parametrize(
    ("rule", "old", "new"),
    [
        pytest.param(*fault, id=f"{fault[0]}-{n}", marks=() if n == EVERY_TIME else pytest.mark.slow)
        for n, fault in enumerate(FAULTS)
    ],
)
def test_it_names_the_broken_rule(tmp_path, rule, old, new):
    rules = f"{rule},S7" if "renewed_ns" in new else rule
    with on_host(broken(tmp_path, rule, old, new)) as uri:
        outcome = cli("conform", f"{uri}?timeout=1", "--allow-rf", "--json", "--rule", rules)
    failed = {
        found["rule"]: found for found in json.loads(outcome.out)["rules"] if found["outcome"] == "fail"
    }
    assert (outcome.status, list(failed)) == (1, [rule])
    assert failed[rule]["seen"] != failed[rule]["expected"]


@pytest.mark.slow
def test_a_whole_report_says_what_was_seen_and_expected(tmp_path):
    with on_host(broken(tmp_path, *FAULTS[11])) as uri:
        outcome = cli("conform", uri)
    assert outcome.status == 1
    assert "S4  FAIL" in outcome.out
    assert "a resent STAGE: saw STAGING, expected success" in outcome.out
    assert "it needs S4, which failed" in outcome.out
    assert "T1  pass" in outcome.out


@pytest.mark.slow
def test_rf_that_stays_on_is_shouted_about(tmp_path):
    with on_host(broken(tmp_path, "O2", "= !beamrig_hw_set_rf(BEAMRIG_RF_OFF);", "= true;")) as uri:
        outcome = cli("conform", uri)
    assert (outcome.status, "cut its power" in outcome.err) == (1, True)
