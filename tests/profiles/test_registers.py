import csv

import numpy as np
import pytest

from beamrig_profiles import InputError, load_profile
from beamrig_profiles.codes import rf_weights
from beamrig_profiles.registers import adar1000, eder
from beamrig_profiles.registers.wiring import wiring
from support import shared


def changed(name, **tables):
    profile = load_profile(name)
    return profile.model_copy(update={t: getattr(profile, t).model_copy(update=v) for t, v in tables.items()})


def random_codes(profile, beams=50):
    rng, shape = np.random.default_rng(1), (beams, profile.array.elements, profile.rf.chains)
    bits = profile.rf.phase_bits, profile.rf.gain_bits
    return [(rng.integers(0, 2**each, shape) * profile.connected).astype(np.uint16) for each in bits]


def test_the_phase_table_is_the_datasheets():
    rows = csv.DictReader(shared("data/tables/adar1000_phase_iq.csv").read_text().splitlines())
    assert adar1000.PHASE_IQ.tolist() == [[int(row["i_byte"], 16), int(row["q_byte"], 16)] for row in rows]


def test_each_entry_of_the_phase_table_points_its_own_way():
    i, q = (np.where(part & 32, 1, -1) * (part & 31) for part in adar1000.PHASE_IQ.T)
    assert abs(np.angle((i + 1j * q) * np.exp(-2j * np.pi * np.arange(128) / 128), deg=True)).max() < 3.2
    assert adar1000.phase_of(*adar1000.PHASE_IQ.T).tolist() == list(range(128))


def test_the_phaser_is_wired_as_its_element_map_says():
    rows = list(csv.DictReader(shared("data/tables/cn0566_element_map.csv").read_text().splitlines()))
    profile = load_profile("cn0566")
    assert wiring(profile, 4) == [(int(r["chip_label"][-1]), int(r["chip_channel_1based"]) - 1) for r in rows]
    assert profile.connected.argmax(axis=1).tolist() == [int(row["sdr_rx_index"]) for row in rows]
    assert profile.positions[1] * 299_792_458 / profile.carrier_hz == pytest.approx(0.014, abs=1e-6)


@pytest.mark.parametrize(
    "profile",
    [
        load_profile("cn0566"),
        changed("adar1000-16", rf={"phase_bits": 3, "gain_bits": 0}),
        changed("adar1000-16", rf={"gain_bits": 8, "gain_step_db": 0.12}, board={"attenuator_out": 0}),
    ],
)
def test_adar1000_codes_come_back(profile):
    codes = random_codes(profile)
    assert np.array_equal(adar1000.decode_settings(profile, adar1000.encode_settings(profile, *codes)), codes)


def test_adar1000_frames():
    profile = changed("cn0566", board={"chips_per_select": 4})
    settings = adar1000.encode_settings(profile, 32 * profile.connected, 127 * profile.connected)
    frames = [
        adar1000.ram_writes(profile, "rx", 120, settings)[0],
        adar1000.register_writes(profile, "tx", settings)[-1],
        *adar1000.fetch_writes(profile, "rx", 5),
        *adar1000.load_writes(profile, "tx"),
        adar1000.Transfer(3, 0x0A, b"\0", read=True),
    ]
    raw = [adar1000.encode_transfer(frame) for frame in frames]
    assert [each.hex() for each in raw] == ["3788ff213d", "00233d", "083985", "082802", "e00a00"]
    assert list(map(adar1000.decode_transfer, raw)) == frames
    assert [adar1000.ram_place(at) for at in (0x1789, 0x1800, 0x1003, 0x1790, 0x38)] == [
        ("rx", 120, 2, 1),
        ("tx", 0, 0, 0),
        *[None] * 3,
    ]


@pytest.mark.parametrize("name", ["adar1000-16", "cn0566", "eder"])
def test_the_profiles_count_the_bits_that_are_sent(name):
    profile = load_profile(name)
    phase, gain = (codes[0] for codes in random_codes(profile))
    if name == "eder":
        recall = [eder.encode_transfer(eder.select_write("rx", 0))]
        rows = eder.row_writes(profile, "rx", 0, eder.encode_fields(profile, phase, gain))
        write = [*map(eder.encode_transfer, rows), *recall]
    else:
        load = list(map(adar1000.encode_transfer, adar1000.load_writes(profile, "rx")))
        staged = adar1000.register_writes(profile, "rx", adar1000.encode_settings(profile, phase, gain))
        write = [*map(adar1000.encode_transfer, staged), *load]
        fetch = adar1000.fetch_writes(profile, "rx", 0)
        recall = [*map(adar1000.encode_transfer, fetch), adar1000.FETCH_CLOCKS * len(fetch), *load]
    assert [8 * len(b"".join(each)) for each in (write, recall)] == [
        profile.beam_bits,
        profile.timing.recall_bits,
    ]


@pytest.mark.parametrize(
    ("board", "place", "word"),
    [({}, 0, "0fe0"), ({"upper_field": "q"}, 0, "083f"), ({"element_order": "falling"}, 15, "0fe0")],
)
def test_eder_settings_move_the_fields(board, place, word):
    profile = changed("eder", board=board)
    gain = np.zeros((16, 1), np.uint16)
    gain[0] = 63  # element 0 alone, at a weight of 1
    frames = eder.row_writes(profile, "tx", 2, eder.encode_fields(profile, 0 * gain, gain))
    raw = eder.encode_transfer(frames[place])
    assert raw.hex() == f"{(0x840 + 2 * place) * 8:04x}{word}00"
    assert eder.decode_transfer(raw) == frames[place]
    assert {frame.data.hex() for frame in frames} == {word, "0820"}


def test_eder_states_come_back():
    profile = changed("eder", board={"upper_field": "q", "element_order": "falling"})
    codes = random_codes(profile, 500)
    fields = eder.encode_fields(profile, *codes)
    assert np.array_equal(
        rf_weights(profile, *eder.decode_fields(profile, fields)), rf_weights(profile, *codes)
    )


def test_an_eder_beam_of_corners_keeps_its_shape():
    profile, fields = load_profile("eder"), 63 * np.random.default_rng(2).integers(0, 2, (16, 2))
    weights = rf_weights(profile, *eder.decode_fields(profile, fields))[:, 0]
    assert np.allclose(weights * 2**0.5, (fields / 31.5 - 1) @ [1, 1j], atol=0.02)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: adar1000.check_profile(load_profile("paper-ms")), "hybrid array with 6 on each"),
        (lambda: adar1000.check_profile(load_profile("vector-64")), "8 phase bits"),
        (
            lambda: adar1000.check_profile(changed("cn0566", board={"chip_of_element": (0,) * 8})),
            "of its own",
        ),
        (lambda: adar1000.ram_address("rx", 121, 0), "no beam position 121"),
        (lambda: eder.check_profile(load_profile("cn0566")), "8 on 2"),
        (lambda: eder.select_write("rx", 64), "no beam 64"),
        (
            lambda: eder.pack_row(changed("eder", board={"revision": "A"}), np.zeros((16, 2), int)),
            "revision A",
        ),
    ],
)
def test_what_a_chip_cannot_hold_is_refused(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()
