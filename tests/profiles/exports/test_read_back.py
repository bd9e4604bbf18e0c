import csv
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamrig_profiles import InputError, element_weights, limits, load_profile
from beamrig_profiles.exports import FORMATS, CodebookFile, encode_codebook, read_codebook
from beamrig_profiles.exports.checksum import ChecksumError
from rigs.codebooks import codebook_for, peak_deg, written
from support import SAMPLES

TEXTS = [name for name in FORMATS if name != "npz"]
ANGLES = [-52.0, -7.3, 21.5]
NASTY = '*/ #error x /* ??/ \\\nSTART_TABLE FREQ:1 END_TABLE;=1+1,"µ"\r\nbeamrig-about |x|\n\x1b[2J\u202e \\'


def same(one, other):
    return np.array_equal(
        element_weights(one.profile, one.beams), element_weights(other.profile, other.beams)
    )


@pytest.mark.parametrize("name", FORMATS)
def test_a_codebook_comes_back_with_its_description(tmp_path, name):
    codebook = codebook_for(name, settings={"notes": NASTY})
    back = read_codebook(written(tmp_path, name, codebook))
    assert same(back, codebook) and back.header == codebook.header and not back.warnings
    assert back.checksum == encode_codebook(codebook, name).checksum
    assert encode_codebook(back, name).content == encode_codebook(codebook, name).content


@pytest.mark.parametrize("name", FORMATS)
def test_a_steered_beam_read_back_peaks_where_it_was_asked_to(tmp_path, name):
    line = "adar1000-16" if name == "tmytek" else None
    back = read_codebook(written(tmp_path, name, codebook_for(name, line, ANGLES)))
    spacing = back.profile.array.spacing_wavelengths
    assert peak_deg(element_weights(back.profile, back.beams), spacing) == pytest.approx(ANGLES, abs=0.2)


@pytest.mark.parametrize("name", FORMATS)
def test_the_first_format_still_opens(name):
    back = read_codebook(SAMPLES / f"codebook-1.{name}")
    weights = element_weights(back.profile, back.beams)
    assert back.checksum and peak_deg(weights, back.profile.positions[1]) == pytest.approx([-20, 35], abs=0.2)


@pytest.mark.parametrize("name", FORMATS)
def test_a_later_format_is_refused(tmp_path, name):
    codebook = codebook_for(name)
    path = written(
        tmp_path, name, CodebookFile(codebook.header.model_copy(update={"format": 3}), codebook.beams)
    )
    with pytest.raises(InputError, match=r"format 3.*upgrade"):
        read_codebook(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", TEXTS)
def test_text_as_windows_saves_it(tmp_path, name, encoding):
    codebook = codebook_for(name)
    path = written(tmp_path, name, codebook)
    path.write_text(path.read_text().replace("\n", " \n") + "\n", encoding, newline="\r\n")
    assert same(read_codebook(path), codebook) and read_codebook(path).checksum


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("c", r"\{\{0, ", "{{0, 1"),
        ("c", "below > rank", "below >= rank"),
        ("c", '"direction":"rx"', '"direction":"tx"'),
        ("hex", r"(?m)^:10004000..", ":10004000EE"),
        ("hex", r"(?m)^:10004000.*\n", ""),
        ("mem", r"(?m)^[0-9A-F]{4}$", "0001"),
        ("adar1000", r"(?m)^10 08 ..", "10 08 01"),
        ("adar1000", r"(?m)^10 08 .*\n", ""),
        ("eder", r"(?m)^..,", "01,"),
        ("eder", "FREQ:60.48", "FREQ:58.32"),
        ("tmytek", "RX,2,1,,,,3,0", "RX,2,1,,,,3,1"),
    ],
)
def test_a_changed_file_fails_its_checksum(tmp_path, name, old, new):
    path = written(tmp_path, name, codebook_for(name))
    text, count = re.subn(old, new, path.read_text(), count=1)
    path.write_text(text)
    assert count
    with pytest.raises(ChecksumError):
        read_codebook(path)


def test_an_npz_saved_again_holds_until_a_code_changes(tmp_path):
    path = written(tmp_path, "npz", codebook_for("npz"))
    with zipfile.ZipFile(path) as archive:
        assert {entry.date_time for entry in archive.infolist()} == {(1980, 1, 1, 0, 0, 0)}
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez_compressed(path, **arrays)
    assert read_codebook(path).checksum
    arrays["phase_codes"][1, 2, 3] ^= 1
    np.savez(path, **arrays)
    with pytest.raises(ChecksumError):
        read_codebook(path)


@pytest.mark.parametrize("name", ["mem", "adar1000", "eder", "tmytek"])
def test_a_file_without_our_description_is_read_by_the_profile(tmp_path, name):
    codebook = codebook_for(name, angles=ANGLES)
    path = written(tmp_path, name, codebook)
    path.write_text(re.sub(r'(?m)^(#|//).*\n|"beamrig.*', "", path.read_text()))
    back = read_codebook(path, codebook.profile)
    assert same(back, codebook) and (back.checksum, back.header.kind) == (None, "foreign")
    if name != "eder":
        with pytest.raises(InputError, match="--profile"):
            read_codebook(path)


def test_a_beam_table_is_recognised_however_a_spreadsheet_arranges_it(tmp_path):
    rows = csv.reader((SAMPLES / "codebook-1.tmytek").read_text().splitlines())
    (tmp_path / "t.csv").write_text("Our beams\n\n" + "".join(";".join(row[::-1]) + "\n" for row in rows))
    assert read_codebook(tmp_path / "t.csv").checksum == read_codebook(SAMPLES / "codebook-1.tmytek").checksum


def test_a_memory_image_as_verilog_allows_it(tmp_path):
    (tmp_path / "a.mem").write_text("@0 0001 /* a\nnote */ 7f_ff//I\n\t0 @03\n0000")
    horn = load_profile("horn")
    beams = read_codebook(tmp_path / "a.mem", horn, name="mem").beams
    assert (beams.phase.tolist(), beams.baseband.tolist()) == ([[[1]]], [[0x7FFF]])
    for wrong in ("@5", "00001", "xxxx", "/"):
        (tmp_path / "a.mem").write_text(f"0001 7fff\n/*\n*/ {wrong} 0 0")
        with pytest.raises(InputError, match=f"line 3: '{wrong}' is not the next"):
            read_codebook(tmp_path / "a.mem", horn, name="mem")


def test_a_file_too_large_to_read_back_is_not_written(monkeypatch):
    codebook = codebook_for("npz")
    monkeypatch.setattr(limits, "DATA_BYTES", 1000)
    with pytest.raises(InputError, match=r"6 beams take .* past the limit of 1,000"):
        encode_codebook(codebook, "npz")


def test_codes_are_refused_on_a_board_with_other_states(tmp_path):
    with pytest.raises(InputError, match=r"codes are for paper-ms.*on eder"):
        read_codebook(written(tmp_path, "hex", codebook_for("hex")), load_profile("eder"))


def test_the_library_refuses_too_many_beams_as_well():
    codebook = codebook_for("npz", "adar1000-16", list(range(65)))
    with pytest.raises(InputError, match=r"65 beams .* holds 64"):
        encode_codebook(CodebookFile(codebook.header, codebook.beams), "eder")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


PIECES = st.binary(max_size=4) | st.text('0123456789AFX,;-.@:#/*|{}\n "e', max_size=6).map(str.encode)


@pytest.mark.parametrize("name", FORMATS)
@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 8), PIECES), max_size=4), st.booleans())
def test_damage_never_crashes_a_reader_nor_passes_the_checksum(folder, name, edits, foreign):
    sample, path = SAMPLES / f"codebook-1.{name}", folder / "damaged"
    good, raw = read_codebook(sample), sample.read_bytes()
    if foreign and name != "npz":
        raw = raw.replace(b"beamrig-about", b"")
    for place, length, piece in edits:
        at = len(raw) * (place * 337 % 1000) // 1000
        raw = raw[:at] + piece + raw[at + (len(piece) if name == "npz" else length) :]
    path.write_bytes(raw)
    try:
        back = read_codebook(path, good.profile, name=None if foreign else name)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert back.checksum is None or same(back, good)
