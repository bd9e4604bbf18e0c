"""gcc, objcopy, Icarus Verilog and plain readers of the vendors' formats, against the npz."""

import csv
import random
import struct
import subprocess
import zlib
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from beamrig.beamforming.tiling import Tree
from beamrig.protocol.feedback import to_bits
from beamrig.strategies.hierarchical.tree_search import TreeSearch
from beamrig_profiles.exports import read_codebook
from rigs.codebooks import codebook_for, peak_deg, written
from support import cli, program

NOTES = {"notes": "*/ #error ??/\n\\\n/* \u202e `include START_TABLE FREQ:1;=cmd \\"}
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]


def run(folder, name, *arguments, given=None):
    done = subprocess.run(
        [name, *arguments], cwd=folder, input=given, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout


def compiled(folder, body, given=None):
    (folder / "main.c").write_text(
        f'#include <stdio.h>\n#include "book.c"\nint main(void) {{ {body} return 0; }}\n'
    )
    run(folder, program("gcc"), *STRICT, "main.c", "-o", "main")
    return list(map(int, run(folder, folder / "main", given=given).split()))


def npz(folder, codebook):
    with np.load(written(folder, "npz", codebook)) as stored:
        return dict(stored)


def records(arrays):
    beams = len(arrays["level"])
    states = arrays["phase_codes"] + (arrays["gain_codes"] << arrays["phase_bits"])
    baseband = arrays["baseband_codes"].view(float)
    return np.hstack([states.reshape(beams, -1), baseband, arrays["trim_cdb"][:, None]]).astype(int) % 65536


def test_the_npz_gives_unit_beams_by_the_plain_formula(tmp_path):
    arrays = npz(tmp_path, codebook_for("npz"))
    weights = np.einsum("bec,bc->be", np.exp(2j * np.pi * arrays["phase_codes"] / 128), arrays["baseband"])
    assert np.linalg.norm(weights, axis=1) == pytest.approx(1, abs=1e-4)
    assert np.allclose(weights, arrays["weights"], atol=1e-4)
    assert (arrays["level"].tolist(), arrays["sector"].tolist()) == ([1, 1, 2, 2, 2, 2], [0, 1, 0, 1, 2, 3])
    loaded = np.einsum(
        "bec,bc->be", np.exp(2j * np.pi * arrays["phase_codes"] / 128), arrays["baseband_codes"]
    )
    assert np.linalg.norm(loaded / 2**15, axis=1) * 10 ** (arrays["trim_cdb"] / 2000) == pytest.approx(
        1, abs=1e-3
    )


@pytest.mark.parametrize("profile", ["paper-ms", "cn0566"])
def test_gcc(tmp_path, profile):
    codebook = codebook_for("c", profile, settings=NOTES)
    arrays = npz(tmp_path, codebook)
    run(tmp_path, program("gcc"), *STRICT, "-c", written(tmp_path, "c", codebook, prefix="my_rx"))
    gain = "my_rx_gain_codes[b][e][c]" if profile == "cn0566" else "0"
    printed = compiled(
        tmp_path,
        f"""for (int b = 0; b < MY_RX_CODEBOOK_BEAMS; b++) {{
            for (int e = 0; e < MY_RX_CODEBOOK_ELEMENTS; e++) for (int c = 0; c < MY_RX_CODEBOOK_CHAINS; c++)
                printf("%d ", my_rx_phase_codes[b][e][c] + ({gain} << MY_RX_CODEBOOK_PHASE_BITS));
            for (int c = 0; c < MY_RX_CODEBOOK_CHAINS; c++)
                printf("%d %d ", my_rx_baseband[b][c][0], my_rx_baseband[b][c][1]);
            printf("%d %d %d ", my_rx_trim_cdb[b], my_rx_level[b], my_rx_sector[b]);
        }}""",
    )
    expected = np.column_stack([records(arrays), arrays["level"], arrays["sector"]])
    assert np.array_equal(np.reshape(printed, expected.shape) % 65536, expected)


@pytest.mark.parametrize("headers", [("beamrig.h", "book.c"), ("book.c", "beamrig.h")])
def test_the_header_goes_beside_the_firmwares_even_for_another_board(tmp_path, headers):
    assert cli("firmware", "--out", tmp_path, "--profile", "paper-bs").status == 0
    written(tmp_path, "c", codebook_for("c", "cn0566"))
    (tmp_path / "both.c").write_text(
        "".join(f'#include "{name}"\n' for name in headers)
        + "typedef char apart[BEAMRIG_ELEMENTS == 64 && BEAMRIG_CODEBOOK_ELEMENTS == 8 ? 1 : -1];\n"
    )
    run(tmp_path, program("gcc"), *STRICT, "-I.", "-Icore", "-fsyntax-only", "both.c")


@pytest.mark.parametrize(
    ("profile", "tree"),
    [
        ("cn0566", Tree(16, 2, 1)),
        ("cn0566", Tree(48, 2, 3)),
        ("cn0566", Tree(54, 3, 2)),
        ("cn0566", Tree(160, 4, 10)),  # more than 32 bits a stage
        ("horn", Tree(24, 2, 3)),
    ],
)
def test_the_headers_descent_is_the_controllers_for_any_bits(tmp_path, profile, tree):
    settings = {f"training.{key}": value for key, value in vars(tree).items()} | {"ms.table_depth": 0}
    codebook = codebook_for("c", profile, settings=settings)
    written(tmp_path, "c", codebook)
    rng, told, expected = random.Random(5), [], []
    for _ in range(60):
        descent = TreeSearch(tree, profile == "horn")
        for _ in range(tree.paths * len(tree.sectors)):
            start = codebook.level.tolist().index(descent.level + 1)
            expected += [*(start + sector for sector in descent.sectors), descent.bits]
            told.append(rng.getrandbits(descent.bits))
            descent.descend(descent.decode(to_bits(told[-1], descent.bits)))
        expected += [track[-1] for track in descent.tracks]
    printed = compiled(
        tmp_path,
        """for (int n = 0; n < 60; n++) {
            beamrig_descent d; unsigned long long bits;
            beamrig_descent_start(&d);
            do {
                for (unsigned i = 0; i < BEAMRIG_STAGE_BEAMS; i++) printf("%u ", beamrig_stage_beam(&d, i));
                printf("%u ", beamrig_stage_bits(&d));
                if (scanf("%llu", &bits) != 1) return 1;
            } while (beamrig_descent_next(&d, (NUMBER)bits));
            for (int p = 0; p < BEAMRIG_PATHS; p++) printf("%d ", d.found[p]);
        }""".replace("NUMBER", "uint64_t" if max(told) >> 32 else "uint32_t"),
        " ".join(map(str, told)),
    )
    assert printed == expected


@pytest.mark.parametrize("address", [0, 0x0800FF04])
def test_objcopy(tmp_path, address):
    codebook = codebook_for("hex")
    path, expected = written(tmp_path, "hex", codebook, address=address), records(npz(tmp_path, codebook))
    run(tmp_path, program("objcopy"), "-I", "ihex", "-O", "binary", path, "image")
    image = (tmp_path / "image").read_bytes()
    head = struct.unpack_from("<4sHHIIHBBBB6xI", image)
    described = len(image) - 32 - 2 * expected.size
    assert head == (b"BRCB", 1, 205, 6, described, 32, 6, 7, 0, 16, zlib.crc32(image[32:]))
    assert np.array_equal(np.frombuffer(image, "<u2", expected.size, 32), expected.ravel())
    assert all(int(line[3:7], 16) + int(line[1:3], 16) <= 1 << 16 for line in path.read_text().split())
    run(tmp_path, program("objcopy"), "-I", "ihex", "-O", "ihex", path, "again")
    assert read_codebook(tmp_path / "again").checksum == read_codebook(path).checksum


@pytest.mark.parametrize("profile", ["paper-ms", "vector-64"])
def test_icarus_verilog(tmp_path, profile):
    codebook = codebook_for("mem", profile, settings=NOTES)
    expected = records(npz(tmp_path, codebook)).ravel()
    written(tmp_path, "mem", codebook)
    (tmp_path / "top.v").write_text(
        f"""module top; reg [15:0] codebook [0:{len(expected) - 1}]; integer i;
        initial begin $readmemh("book.mem", codebook);
        for (i = 0; i < {len(expected)}; i = i + 1) $display("%0d", codebook[i]); end endmodule"""
    )
    run(tmp_path, program("iverilog"), "-o", "top", "top.v")
    assert run(tmp_path, program("vvp"), "top").split() == list(map(str, expected))


class Adar1000:
    """One chip, from its datasheet's facts and nothing of ours."""

    def __init__(self, number):
        self.number, self.memory, self.working = number, {}, {}

    def transfer(self, raw):
        header = raw[0] << 8 | raw[1]
        chip, address = header >> 13 & 3, header & 0x1FFF
        everyone = chip == 0 and (address == 0 or address >> 11 == 1)
        assert not header >> 15
        if chip == self.number or everyone:
            address &= 0x7FF if everyone else 0x1FFF
            assert address < 0x1000 or (len(raw) == 5 and address % 4 == 0), "a channel under one chip select"
            step = 1 if self.memory.get(0, 0) & 0x24 == 0x24 else -1
            self.memory |= {address + step * n: byte for n, byte in enumerate(raw[2:])}
            for bit, fetch, base in ((1, 0x39, 0x1000), (2, 0x3A, 0x1800)):
                if address == 0x28 and raw[2] & bit:
                    at = base + 16 * (self.memory[fetch] - 0x80)
                    self.working = [[self.memory[at + 4 * ch + n] for n in range(3)] for ch in range(4)]

    def weight(self, channel):
        gain, *parts = self.working[channel]
        i, q = ((part & 31) * (1 if part & 32 else -1) for part in parts)
        return (gain & 127) / 127 * (1 if gain & 128 else 0.17) * complex(i, q) / abs(complex(i, q))


@pytest.mark.parametrize(
    ("profile", "direction", "wiring"),
    [
        ("adar1000-16", "tx", [(n // 4, n % 4) for n in range(16)]),
        ("cn0566", "rx", [(chip, channel - 1) for chip in (1, 0) for channel in (3, 4, 1, 2)]),
    ],
)
@pytest.mark.parametrize("angles", [None, [-41.0, 17.0] * 60 + [8.5]])
def test_a_model_of_the_adar1000s_registers(tmp_path, profile, direction, wiring, angles):
    codebook = codebook_for("adar1000", profile, angles, NOTES)
    codebook = type(codebook)(codebook.header.model_copy(update={"direction": direction}), codebook.beams)
    # (select line, address) of each chip; the Phaser's are those of its device tree, rpi-cn0566-overlay.dts
    places = [(0, 0), (1, 0)] if profile == "cn0566" else [(0, number) for number in range(4)]
    chips, beams = [Adar1000(address) for _, address in places], []

    def send(*lines):
        selected = 0
        for line in lines:
            if line.startswith("select"):
                selected = int(line[7:])
                continue
            for chip, (select, _) in zip(chips, places, strict=True):
                if select == selected:
                    chip.transfer(bytes.fromhex(line))

    send(
        *(line for line in written(tmp_path, "adar1000", codebook).read_text().splitlines() if line[0] != "#")
    )
    for position in range(len(codebook.beams)):
        fetch, load = ("083A", "082802") if direction == "tx" else ("0839", "082801")
        for select in "01":
            send(f"select {select}", f"{fetch}{128 + position:X}", load)
        beams.append([chips[chip].weight(channel) for chip, channel in wiring])
    beams = beams / np.linalg.norm(beams, axis=1, keepdims=True)
    assert np.allclose(beams, npz(tmp_path, codebook)["weights"], rtol=0.06, atol=1e-3)
    if angles:
        assert peak_deg(beams, codebook.profile.positions[1]) == pytest.approx(angles, abs=0.3)


def test_a_beambook_is_64_rows_of_offset_binary_pairs(tmp_path):
    lines = (
        written(tmp_path, "eder", codebook_for("eder", None, [-33.0, 12.0], NOTES)).read_text().splitlines()
    )
    assert (lines[0], lines[65]) == ("START_TABLE FREQ:60.48 TEMP:0.0", "END_TABLE")
    assert not any("_TABLE" in line for line in lines[66:])
    fields = np.array([[int(word, 16) for word in line.split(",")] for line in lines[1:65]])
    weights = (fields.reshape(64, 16, 2) / 31.5 - 1) @ [1, 1j]
    assert fields.max() == 63 and abs(weights[2:]).max() < 0.03
    assert peak_deg(weights[:2]) == pytest.approx([-33, 12], abs=0.1)


def test_a_tmytek_table_has_a_row_for_each_channel(tmp_path):
    text = written(
        tmp_path, "tmytek", codebook_for("tmytek", "adar1000-16", [-33.0, 12.0], NOTES)
    ).read_text()
    assert text.startswith("Mode,BeamID,BeamType,beam_db,beam_theta,beam_phi,ch,ch_sw,ch_db,ch_deg,")
    rows = list(csv.reader(text.splitlines()))[1:]
    expected = [
        ["RX", str(beam), "1", "", "", "", str(ch), "0", "0"] for beam in (1, 2) for ch in range(1, 17)
    ]
    assert [row[:9] for row in rows] == expected
    turns = np.exp(1j * np.radians([int(row[9]) for row in rows])).reshape(2, 16)
    assert peak_deg(turns) == pytest.approx([-33, 12], abs=0.2)
    assert ";" not in text and all(row[10].startswith("beamrig") for row in rows if row[10])


@pytest.mark.parametrize(
    ("profile", "board"),
    [("adar1000-16", {}), ("eder", {"full_gain_db": 13.3, "gain_spread_db": 3.5}), ("bbox-one", {})],
)
def test_a_tmytek_table_keeps_the_rules_of_the_vendors_loader(tmp_path, profile, board):
    codebook = codebook_for("tmytek", profile, settings={"training.resolution": 16})
    wanted = codebook.profile.model_copy(update={"board": codebook.profile.board.model_copy(update=board)})
    beams = codebook.beams
    if profile == "adar1000-16":  # with channels that are off, whose gains count too
        beams = replace(beams, gain=beams.gain * (np.arange(16) % 5 > 0)[:, None].astype(np.uint16))
    codebook = type(codebook)(codebook.header.model_copy(update={"profile": wanted}), beams)
    rows = list(csv.DictReader(written(tmp_path, "tmytek", codebook).read_text().splitlines()))
    assert {int(row["ch_deg"]) for row in rows} <= set(range(0, 360, 5))
    gains = np.array([float(row["ch_db"]) for row in rows]).reshape(-1, 4)
    assert 0 < np.ptp(gains, axis=1).max() <= wanted.board.gain_spread_db
    assert gains.max() == (13 if board else 0) and not (gains % 0.5).any()


def test_an_xml_beambook_is_c_and_loads_by_the_steps_of_the_vendors_manager(tmp_path):
    path = written(tmp_path, "eder-xml", codebook_for("eder-xml", None, [-33.0, 12.0], NOTES))
    subprocess.run([program("gcc"), "-Wall", "-Werror", "-fsyntax-only", "-xc", path], check=True)
    kept = [
        line for line in path.read_text().splitlines(True) if not line.startswith(("#", "const", "{", "};"))
    ]
    root = ElementTree.fromstring("".join(kept).replace("/*", "").replace("*/", ""))
    facts = {child.tag: child.text.strip() for child in root}
    assert {"DATE_GENERATED", "DESCRIPTION", "VERSION", "NUMBER_OF_TABLES", "ELEVATION_DATA"} < set(facts)
    assert facts["BEAMBOOK_TYPE"] == "RX" and "BFM06010" in facts["MODULE_TYPES"]
    assert [int(mhz) for mhz in facts["SUPPORTED_FREQ_MHZ"].split(",")] == [0, 60480]
    for table in root.iter("TABLE"):
        assert [child.tag for child in table] == ["TABLE_DESC", "FREQ_MHZ", *["BEAM"] * 64]
        assert [info.text for info in table.iter("INFO")][:3] == ["0 33 0", "1 -12 0", "2 OMNI"]
        rows = [data.text.translate(dict.fromkeys(b"{},")).split() for data in table.iter("DATA")]
        fields = np.array([[int(word, 16) for word in row] for row in rows])
        weights = (fields.reshape(64, 16, 2) / 31.5 - 1) @ [1, 1j]
        assert peak_deg(weights[:2]) == pytest.approx([-33, 12], abs=0.1)
