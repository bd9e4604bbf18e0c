import re
import subprocess

import numpy as np
import pytest

from beamrig import run
from beamrig.antenna.array import antenna_array
from beamrig.beamforming.patterns import coverage, peaks
from beamrig.beamforming.tiling import grid_sectors
from beamrig.experiment import load_experiment
from beamrig.recording.reader import read_recording
from beamrig_profiles import element_weights, load_profile
from beamrig_profiles.exports import FORMATS, read_codebook
from rigs.codebooks import BOARD_OF, SMALL, export, peak_deg
from support import BEAMRIG, cli, program, sets

LINK = {"bs.profile": "adar1000-16", "ms.profile": "cn0566", "training.resolution": 12, "precoding.pilots": 0}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "run"
    return folder, run(load_experiment(None, LINK | {"bs.profile": "paper-ms"}), out=folder)


def codes(beams):
    return {
        (p.tobytes(), g.tobytes(), b.tobytes())
        for p, g, b in zip(beams.phase, beams.gain, beams.baseband + 0, strict=True)
    }


@pytest.mark.parametrize(("end", "name"), [("bs", "c"), ("ms", "adar1000")])
def test_the_export_holds_the_very_codes_that_a_run_loads(tmp_path, recorded, end, name):
    assert export(tmp_path / "book", name, LINK | {"bs.profile": "paper-ms"}, end=end).status == 0
    loaded = codes(getattr(read_recording(recorded[0]), end).beams)
    assert len(loaded) >= 12 and loaded <= codes(read_codebook(tmp_path / "book").beams)


def test_the_compressive_set_is_that_of_a_run_with_the_seed(tmp_path):
    settings = LINK | {"seed": 8}
    run(load_experiment(None, settings | {"training.strategy": "compressive"}), out=tmp_path / "run")
    for end in ("bs", "ms"):
        assert export(tmp_path / end, "adar1000", settings, "--beams", "compressive", end=end).status == 0
        track, beams = getattr(read_recording(tmp_path / "run"), end), read_codebook(tmp_path / end).beams
        assert codes(beams) == codes(track.beams) and np.array_equal(beams.phase, track.beams.phase)


@pytest.mark.parametrize(("end", "name"), [("bs", "hex"), ("ms", "adar1000")])
def test_a_runs_final_weights(tmp_path, recorded, end, name):
    folder, result = recorded
    done = export(tmp_path / "book", name, {}, "--run", folder, end=end)
    beams, hybrid = (
        read_codebook(tmp_path / "book").beams,
        result.precoder if end == "bs" else result.combiner,
    )
    assert len(beams) == 2 and (beams.phase == hybrid.phase).all() and (beams.gain == hybrid.gain).all()
    assert np.array_equal(beams.baseband.T, hybrid.baseband) and result.samples_sha256 in done.out
    assert ("baseband" in done.err) == (name == "adar1000")


@pytest.mark.parametrize("name", FORMATS)
def test_inspect_finds_each_steered_beam_at_its_angle(tmp_path, name):
    made = export(
        tmp_path / "book", name, {"ms.profile": BOARD_OF[name]}, "--angles-deg", "-48.5,3:11:25", "--json"
    )
    seen = cli("inspect", tmp_path / "book", "--json").json
    assert [beam["peak_deg"] for beam in seen["beams"]] == pytest.approx([-48.5, 3, 14, 25], abs=0.2)
    assert seen == made.json | {"warnings": []} and seen["checksum"]


def test_a_beam_with_a_grating_lobe_is_shown_at_its_own_angle(tmp_path):
    (tmp_path / "wide.toml").write_text(
        "[array]\nelements = 16\nspacing_wavelengths = 0.8\n[rf]\nphase_bits = 7\n"
    )
    made = export(
        tmp_path / "book", "c", {"ms.profile": tmp_path / "wide.toml"}, "--angles-deg", "55", "--json"
    )
    assert made.json["beams"][0]["peak_deg"] == pytest.approx(55, abs=0.2)


def test_another_process_writes_the_same_bytes(tmp_path):
    settings = {"ms.profile": "eder", **SMALL}
    export(tmp_path / "one", "npz", settings)
    arguments = ["export", "--end", "ms", "--format", "npz", "--out", "two", *sets(settings)]
    subprocess.run([*BEAMRIG, *arguments], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes()


@pytest.mark.parametrize(
    ("profile", "name", "most"),
    [
        ("adar1000-16", "adar1000", 121),
        ("eder", "eder", 64),
        ("vector-64", "tmytek", 64),
        ("cn0566", "npz", 121),
    ],
)
def test_what_does_not_fit_is_refused_with_settings_that_do(tmp_path, profile, name, most):
    path = tmp_path / "book"
    path.write_text("earlier")
    done = export(path, name, {"ms.profile": profile})
    assert done.status == 2 and "186 beams" in done.err and f"holds {most}" in done.err
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
    offers = re.findall(r"(?:--set \S+=\d+ ?)+", done.err)
    assert offers
    for offer in offers:
        assert export(path, name, {"ms.profile": profile}, *offer.split()).status == 0


@pytest.mark.parametrize("beams", ["hierarchical", "sweep", "compressive"])
def test_the_other_end_is_no_reason_to_refuse(tmp_path, beams):
    settings = {"bs.profile": "missing.toml", "ms.profile": "cn0566", "precoding.streams": 9, **SMALL}
    assert (
        export(tmp_path / "book", "npz", settings | {"channel.file": "missing.csv"}, "--beams", beams).status
        == 0
    )


@pytest.mark.parametrize(
    ("name", "more", "cause"),
    [
        *((name, [], "hybrid array") for name in ("adar1000", "eder", "tmytek")),
        ("bin", [], "no format 'bin'"),
        ("c", ["--prefix", "x;y"], "cannot start a name in C"),
        (
            "c",
            [
                "--set",
                "training.branching=16",
                "--set",
                "training.paths=16",
                "--set",
                "training.resolution=256",
            ],
            "88 bits",
        ),
        ("hex", ["--address", "0xFFFFFF00"], "does not suit an image"),
        ("hex", ["--address", "flash"], "not a number"),
        *(
            ("npz", ["--angles-deg", text], "neither an angle")
            for text in ("181", "nan", "1:0:2", "5:1:0", "")
        ),
        ("npz", ["--angles-deg", "-90:1e-9:90"], "limit of 8,192"),
        ("npz", ["--angles-deg", "-90:0.5:90"], "361 beams.*256 angles or fewer"),
        ("npz", ["--angles-deg", "91"], "cannot steer behind"),
        ("npz", ["--elevation-deg", "10"], "needs azimuths"),
        ("npz", ["--angles-deg", "1:2"], "add the number of beams"),
        ("npz", ["--beams", "3", "--angles-deg", "1,2"], "lists 2"),
        *(("npz", ["--beams", text], "nor a count") for text in ("0", "flat", "-3", "9999")),
        ("npz", ["--run", "somewhere"], "leave out"),
        ("npz", ["--plot", "plot.txt"], "no kind of picture"),
        ("npz", ["--end", "bs", "--set", "bs.profile=cn0566"], "cannot transmit"),
    ],
)
def test_bad_requests_leave_no_file(tmp_path, name, more, cause):
    done = export(tmp_path / "book", name, SMALL, *more)
    assert done.status == 2 and re.search(cause, done.err), done.err
    assert not list(tmp_path.iterdir())


def test_inspect_prints_levels_plots_and_fails_a_changed_file(tmp_path):
    path, picture = tmp_path / "book", tmp_path / "plot.png"
    export(path, "mem", {"ms.profile": "eder", "notes": "[red]\x1b[2J", **SMALL})
    done = cli("inspect", path, "--plot", picture)
    assert "which holds" in done.out and "leakage dB" in done.out and "[red]?[2J" in done.out
    assert picture.read_bytes().startswith(b"\x89PNG")
    path.write_text(path.read_text() + "0000\n")
    assert cli("inspect", path).status == 1 and cli("inspect", tmp_path / "none").status == 2


def test_a_calibrated_export_points_the_real_array(tmp_path, monkeypatch):
    errors = np.exp(2j * np.pi * np.random.default_rng(4).random(16))
    monkeypatch.setattr(
        "beamrig.export.codebooks.end_array", lambda *_: antenna_array(load_profile("eder"), errors)
    )
    facts = export(tmp_path / "book", "eder", {}, "--angles-deg", "-31,9", "--json").json
    codebook = read_codebook(tmp_path / "book")
    assert peak_deg(element_weights(codebook.profile, codebook.beams) * errors) == pytest.approx(
        [-31, 9], abs=0.1
    )
    assert [beam["peak_deg"] for beam in facts["beams"]] == pytest.approx([-31, 9], abs=0.1)


def test_the_figures_of_uniform_beams_match_their_closed_forms():
    array = antenna_array(load_profile("vector-64"))
    weights = np.exp(-1j * np.pi * np.outer(array.grid(64), np.arange(64))) / 8
    sines, gains = peaks(array, weights)
    assert sines[1:, 0] == pytest.approx(array.grid(64)[1:], abs=1e-6) and gains == pytest.approx(64)
    inside = 0.7737  # the integral of sinc² from −1/2 to 1/2
    expected = 10 * np.log10([64 * inside, np.sinc(1 / 32) ** 2 / np.sinc(11 / 32) ** 2, 1 / inside - 1])
    assert coverage(array, weights, grid_sectors(array, 64)) == pytest.approx([*expected, 1], abs=0.15)


@pytest.mark.parametrize(
    ("strategy", "kind"),
    [("compressive", "compressive"), ("exhaustive", "sweep"), ("posterior", "hierarchical")],
)
def test_the_strategy_chooses_the_beams(tmp_path, strategy, kind):
    export = "export", "--end", "ms", "--format", "npz", "--out", tmp_path / "b.npz", "--json"
    facts = cli(*export, "--set", f"training.strategy={strategy}").json
    assert (facts["kind"], any("--beams" in text for text in facts["warnings"])) == (
        kind,
        strategy == "posterior",
    )


@pytest.mark.parametrize(("span", "ends"), [([], (-60, 60)), (["--angles-deg=45:-30"], (45, -30))])
def test_a_count_and_a_span_give_a_header_with_each_beams_angle(tmp_path, span, ends):
    assert export(tmp_path / "b.h", "c", {"ms.profile": "adar1000-16"}, "--beams", 64, *span).status == 0
    (tmp_path / "m.c").write_text(
        '#include <stdio.h>\n#include "b.h"\nint main(void) {\n'
        'for (int n = 0; n < BEAMRIG_CODEBOOK_BEAMS; n++) printf("%d ", beamrig_angle_cdeg[n]); }'
    )
    subprocess.run([program("gcc"), "-Wall", "-Werror", "m.c", "-o", "m"], cwd=tmp_path, check=True)
    listed = np.array(subprocess.check_output(tmp_path / "m").split(), int) / 100
    codebook = read_codebook(tmp_path / "b.h")
    assert listed == pytest.approx(np.linspace(*ends, 64), abs=0.005)
    assert peak_deg(element_weights(codebook.profile, codebook.beams)) == pytest.approx(listed, abs=0.2)
