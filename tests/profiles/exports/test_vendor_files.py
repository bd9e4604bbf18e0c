"""Files that beamrig did not write."""

import csv
import io

import numpy as np
import pytest

from beamrig_profiles import InputError, element_weights, load_profile
from beamrig_profiles.exports import read_codebook
from rigs.codebooks import codebook_for, peak_deg, written
from support import SAMPLES

HEADER = "Mode,BeamID,BeamType,beam_db,beam_theta,beam_phi,ch,ch_sw,ch_db,ch_deg\n"
ONE_CHIP = "[array]\nelements = 4\n[rf]\nphase_bits = 7\ngain_bits = 7\n"


def read(folder, text, profile=ONE_CHIP, direction=None):
    (folder / "vendor.txt").write_text(text)
    if "\n" in profile:
        (folder / "board.toml").write_text(profile)
        profile = folder / "board.toml"
    codebook = read_codebook(folder / "vendor.txt", load_profile(profile), direction)
    return codebook, element_weights(codebook.profile, codebook.beams)


def beambook(ghz, angles):
    """Beams of corner points alone, as in the vendor's older books, after an empty row."""
    turns = np.exp(-1j * np.pi * np.outer(np.sin(np.radians(angles)), np.arange(16)) + 0.1j)
    fields = np.full((64, 32), 31)
    fields[1 : len(angles) + 1] = 63 * (turns.view(float) > 0)
    rows = "".join(",".join(f"{field:x}" for field in row) + ",\n" for row in fields)
    return f"START_TABLE FREQ:{ghz} TEMP:0.0\n{rows}END_TABLE\n\n"


def test_a_beambook_gives_the_table_nearest_to_the_carrier(tmp_path):
    text = beambook("0.0", [0]) + beambook("60.48", [-25, 40]) + beambook("62.64", [5])
    codebook, weights = read(tmp_path, text, "eder")
    assert peak_deg(weights) == pytest.approx([-25, 40], abs=1)
    assert codebook.sector.tolist() == [1, 2] and not codebook.warnings
    assert "69.12 GHz" in read(tmp_path, beambook("69.12", [5]), "eder")[0].warnings[0]
    assert "40 wraps" in read(tmp_path, text.replace("3f", "40"), "eder")[0].warnings[0]


@pytest.mark.parametrize(
    ("board", "sign"),
    [
        ('upper_field = "q"', -1),
        ('element_order = "falling"', -1),
        ('upper_field = "q"\nelement_order = "falling"', 1),
    ],
)
def test_each_disputed_eder_setting_mirrors_the_beams(tmp_path, board, sign):
    profile = f"[array]\nelements = 16\n[rf]\nphase_bits = 8\ngain_bits = 6\niq_bits = 6\n[board]\n{board}"
    assert peak_deg(read(tmp_path, beambook("60.48", [40]), profile)[1]) == pytest.approx([sign * 40], abs=1)


def test_a_tmytek_table_with_blanks_angles_and_both_modes(tmp_path):
    text = f"2024\n{HEADER}TX,1,0,10,30,180,,,,\n,a remark\nRX,8,1,,,,2,,4,90\nRX,8,1,,,,3,1,,\nRX,8,1,,,,4,0,10,\n"
    codebook, weights = read(tmp_path, text)
    assert peak_deg(weights) == pytest.approx([-30], abs=0.1) and len(codebook.warnings) == 2
    codebook, weights = read(tmp_path, text, direction="rx")
    assert np.allclose(weights, [[1, 0.5j, 0, 1]], atol=0.01) and codebook.sector.tolist() == [8]
    delaying = ONE_CHIP + "[board]\nphase_sign = -1\nfull_gain_db = 16.0\n"
    assert np.allclose(read(tmp_path, text, delaying, "rx")[1], [[1, -0.25j, 0, 0.5]], atol=0.01)


def test_our_tmytek_table_holds_after_a_european_spreadsheet(tmp_path):
    path = written(tmp_path, "tmytek", codebook_for("tmytek", "adar1000-16"))
    rows, text = list(csv.reader(path.read_text().splitlines())), io.StringIO()
    changed = [[cell.replace(".", ",").replace("-", "−") for cell in row[:10]] + row[10:] for row in rows]
    csv.writer(text, delimiter=";").writerows([["Beams"], [], *changed])
    assert "−" in text.getvalue()
    (tmp_path / "saved.csv").write_text(text.getvalue(), "utf-16", newline="")
    assert read_codebook(tmp_path / "saved.csv").checksum == read_codebook(path).checksum


def test_spi_writes_frame_by_frame_with_a_start_up(tmp_path):
    settings = ["FF3F20", "FF213D", "7F1F20", "C0011D"]
    frames = [
        f"0x{0x1070 + 4 * ch + n:04X}{each[2 * n : 2 * n + 2]}"
        for ch, each in enumerate(settings)
        for n in range(3)
    ]
    codebook, weights = read(
        tmp_path, "\n".join(["0x00, 0x00, 0x81 // reset", *frames, "08 39 87", "FF", "08 28 01"])
    )
    assert np.allclose(weights, [[1, 1j, -0.17, -0.5j]], atol=0.01)
    assert (codebook.sector.tolist(), codebook.header.direction) == (
        [7],
        "rx",
    ) and "nearest" in codebook.warnings[0]


def test_more_than_four_chips_take_another_select_line(tmp_path):
    (tmp_path / "long.toml").write_text(ONE_CHIP.replace("= 4", "= 20"))
    path = written(tmp_path, "adar1000", codebook_for("adar1000", tmp_path / "long.toml", [23.0]))
    back = read_codebook(path)
    assert "\nselect 1\n10 00 " in path.read_text()
    assert peak_deg(element_weights(back.profile, back.beams)) == pytest.approx([23], abs=0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("10 00 FF 3F 20\n", "position 0 is not whole for element 1"),
        ("00 00 18\n10 00 FF 3F 20\n", "line 2: a block is written while addresses descend"),
        ("30 00 FF 3F 20\n", "line 1: board has no element on channel 0 of chip 1"),
        ("00 00 24\n10 0G 00\n", "line 2: '10 0G 00' is not bytes"),
        (HEADER + "TX,1,1,,,,5,0,,0\n", "line 2: board has no element on channel 5"),
        (HEADER + "TX,1,1,,,,1,0,nan,0\n", "line 2: ch_db is 'nan'"),
        (HEADER + "TX,1,1,,,,1,0,,2.5\n", "line 2: ch_deg is 2.5"),
        (HEADER + "up,1,1,,,,1,0,,2\n", "line 2: Mode is 'up'"),
        (
            "START_TABLE FREQ:60.48 TEMP:0.0\n1,2\nEND_TABLE\n",
            "line 3: the table for 60.48 GHz has 2 numbers",
        ),
        ("START_TABLE FREQ:60.48 TEMP:0.0\n1,2\n", "lacks .* END_TABLE"),
        ("/* <BEAMBOOK> */\n/* <TABLE> */\n", "XML cannot be read .*line 3"),
        ("<BEAMBOOK><TABLE><FREQ_MHZ>1</FREQ_MHZ></TABLE></BEAMBOOK>", "for 1 MHz has 0 numbers"),
        ("0000\n@5\n", "line 2: '@5' is not the next"),
        ("0000\n", "not whole beams of 7 words"),
        ("hello\n", "not a codebook in any"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({}, None),
        ({"baseband": np.array([[np.nan]])}, r"baseband\[0, 0\] is nan"),
        ({"baseband": np.array([[{}]])}, "baseband is not a plain array of numbers"),
        ({"phase_codes": np.full((1, 16, 1), -1)}, r"phase_codes\[0, 0, 0\] is -1"),
        ({"phase_codes": np.full((1, 16, 1), 128)}, "from 0 to 127"),
        ({"phase_codes": np.zeros((1, 1, 16))}, r"has \[1, 1, 16\]"),
        ({"gain_codes": np.zeros(3)}, "not for 16 elements"),
    ],
)
def test_someone_elses_npz(tmp_path, arrays, cause):
    np.savez(
        tmp_path / "mine.npz", **{"phase_codes": (32.0 * np.arange(16) % 128).reshape(1, 16, 1), **arrays}
    )
    profile = load_profile("adar1000-16")
    if cause:
        with pytest.raises(InputError, match=cause):
            read_codebook(tmp_path / "mine.npz", profile)
    else:
        beams = read_codebook(tmp_path / "mine.npz", profile).beams
        assert peak_deg(element_weights(profile, beams)) == pytest.approx([-30])


@pytest.mark.parametrize("profile", [None, load_profile("cn0566")])
def test_a_phasers_file_with_both_chips_on_one_select_line_opens_with_a_warning(tmp_path, profile):
    (warning,) = read_codebook(SAMPLES / "codebook-1.adar1000", profile).warnings
    assert "would never be loaded; export it again" in warning
    path = written(tmp_path, "adar1000", codebook_for("adar1000", "cn0566"))
    assert not read_codebook(path, profile).warnings and "below 3.6 MHz" in path.read_text()


def test_a_tmytek_table_that_the_device_would_take_otherwise_is_warned_of():
    blank, steps = read_codebook(SAMPLES / "codebook-1.tmytek").warnings
    assert "keeps the gain that it had" in blank and "steps of 5°" in steps
