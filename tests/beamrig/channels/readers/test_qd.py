"""Q-D ray traces, against the generator's formula written out in three dimensions."""

import json

import numpy as np
import pytest

from beamrig.antenna.directions import to_angles
from beamrig.channels import limits
from beamrig_profiles import InputError
from rigs.scenarios import scenario
from support import shared

FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
FIRST, SECOND = (1.23e-8, -70.5, 0, 80, 20, 100, 200), (3.1e-8, -76, 3.14159, 120, 300.5, 95, 45)
STEPS = [[FIRST, SECOND], [], [SECOND]]
CONFIGURATION = "ParameterName\tParameterValue\nindoorSwitch\t1\ncarrierFrequency\t60e9"


def matrix(rays, carrier_hz=60e9, ms=3, bs=4, normalised=True):
    def response(zenith, azimuth, elements):
        zenith, azimuth = np.radians([zenith, azimuth])
        u = [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
        return np.exp(2j * np.pi * np.outer(np.arange(elements), [0, 0.5, 0]) @ u)

    h = np.zeros((ms, bs), complex)
    for delay, gain, phase, *angles in rays:
        g = 10 ** (gain / 20) * np.exp(1j * (phase - 2 * np.pi * carrier_hz * delay))
        h += g * np.outer(response(*angles[2:], ms), response(*angles[:2], bs))
    return h / np.sqrt(np.mean(abs(h) ** 2)) if len(rays) and normalised else h


def link(steps=STEPS, nodes=(0, 1, 0, 0), **changes):
    columns = {name: [[ray[n] for ray in step] for step in steps] for n, name in enumerate(FIELDS)}
    return {**dict(zip(("TX", "RX", "PAA_TX", "PAA_RX"), nodes, strict=True)), **columns, **changes}


def text_form(steps=STEPS):
    blocks = [
        [str(len(step)), *(",".join(map(str, row)) for row in zip(*step, strict=True))] for step in steps
    ]
    return "".join(f"{line}\n" for block in blocks for line in block)


def save(folder, content, name="qdOutput.json", configuration=CONFIGURATION, **options):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    text = content if isinstance(content, str) else "".join(json.dumps(entry) + "\n" for entry in content)
    (folder / name).write_text(text, **options)
    if configuration:
        (folder / "paraCfgCurrent.txt").write_text(configuration, **options)
    return folder / name


def channels(file, count=3, **keys):
    loaded = scenario(elements=(3, 4), file=file, **keys)
    return np.array([loaded.truth(trial).channel for trial in range(count)])


WANTED = np.array([matrix(step) for step in STEPS])
SCALARS = {name: [[FIRST[n], SECOND[n]], [], SECOND[n]] for n, name in enumerate(FIELDS)}
NULLS = {name: [[FIRST[n], SECOND[n]], [None], [SECOND[n], None]] for n, name in enumerate(FIELDS)}


TARGET_KEYS = ("tx", "rx", "paaTx", "paaRx", "delay", "gain", "phase", "aodEl", "aodAz", "aoaEl", "aoaAz")
NO_RAY = (float("nan"),) * 7
PADDED = [[FIRST, NO_RAY, SECOND], [NO_RAY] * 3, [SECOND, NO_RAY, NO_RAY]]


@pytest.mark.parametrize("options", [{}, {"encoding": "utf-16", "newline": "\r\n"}])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("qdOutput.json", [link()]),
        ("qdOutput.json", [link(**SCALARS)]),
        ("qdOutput.json", [link(**NULLS)]),
        ("qdOutput.json", [link(PADDED)]),
        ("qdOutput.json", [dict(zip(TARGET_KEYS, link().values(), strict=True))]),
        ("Tx0Rx1.txt", text_form(PADDED).replace("nan", "NaN")),
        ("mine.JSON", json.dumps([link(), link([[FIRST]], (1, 0, 0, 0))], indent=2)),
        ("Tx0Rx1.txt", text_form()),
        ("renamed.txt", text_form().replace("\n", ",\n\n")),
    ],
    ids=["lines", "scalars", "nulls", "NaN", "keys with targets", "padded text", "a list", "text", "renamed"],
)
def test_each_form_follows_the_formula(tmp_path, name, content, options):
    assert channels(save(tmp_path, content, name, **options)) == pytest.approx(WANTED)


def test_scalars_are_time_steps_unless_there_is_only_one(tmp_path):
    flat = [link(**{name: [FIRST[n], SECOND[n]] for n, name in enumerate(FIELDS)})]
    assert channels(save(tmp_path, flat), 2) == pytest.approx(np.array([matrix([FIRST]), matrix([SECOND])]))
    one_step = CONFIGURATION + "\nnumberOfTimeDivisions\t1\n"
    assert channels(save(tmp_path, flat, configuration=one_step), 1)[0] == pytest.approx(WANTED[0])
    bare = [link(**dict(zip(FIELDS, SECOND, strict=True)))]
    assert channels(save(tmp_path, bare), 1)[0] == pytest.approx(WANTED[2])


@pytest.mark.parametrize(("name", "content"), [("qdOutput.json", [link()]), ("Tx0Rx1.txt", text_form())])
def test_a_scenario_folder(tmp_path, name, content):
    trace = save(tmp_path, content, f"Output/Ns3/QdFiles/{name}", None)
    save(tmp_path, CONFIGURATION, "Input/paraCfgCurrent.txt", None)
    for given in (tmp_path, tmp_path / "Output", trace.parent, trace):
        assert channels(given) == pytest.approx(WANTED)
    with pytest.raises(InputError, match="a folder with no qdOutput"):
        channels(tmp_path / "Input")


def test_the_carrier(tmp_path):
    trace = save(tmp_path, [link()], configuration=None)
    with pytest.raises(InputError, match=r"carrier is unknown.*channel\.carrier_hz"):
        channels(trace)
    save(tmp_path, [link()])
    assert channels(trace, carrier_hz=28.1e9)[0] == pytest.approx(matrix(STEPS[0], 28.1e9))
    save(tmp_path, [link()], configuration=CONFIGURATION + "\nenablePhaseOutput\t1")
    with pytest.raises(InputError, match="carrier_hz would be ignored"):
        channels(trace, carrier_hz=28e9)
    save(tmp_path, [link()], configuration="carrierFrequency\t6,0E+10\ta note\nenablePhaseOutput\t0\tanother")
    assert channels(trace) == pytest.approx(WANTED)
    save(tmp_path, [link()], configuration=CONFIGURATION + "\nenablePhaseOutput\toff")
    with pytest.raises(InputError, match="enablePhaseOutput is 'off'; give 0 or 1"):
        channels(trace)
    save(tmp_path, [link()], configuration="carrierFrequency\t60")
    with pytest.raises(InputError, match="carrierFrequency is '60'; give it in Hz"):
        channels(trace)


@pytest.mark.parametrize(
    ("name", "form"), [("qdOutput.json", lambda steps: [link(steps)]), ("Tx0Rx1.txt", text_form)]
)
def test_phase_output_gives_the_same_channel(tmp_path, name, form):
    """The generator adds 2π·distance/λ to the half turn of each reflection."""
    steps = [
        [(d, g, (p + 2 * np.pi * 60e9 * d) % (2 * np.pi), *rest) for d, g, p, *rest in step] for step in STEPS
    ]
    trace = save(tmp_path, form(steps), name, CONFIGURATION + "\nenablePhaseOutput\t1")
    assert channels(trace) == pytest.approx(WANTED, abs=1e-4)


def several_arrays(folder, steps, tx, rx, divisions):
    """A ray's departure tells its block: 100° for each time step, 10° for each tx array, and 1° for each rx array."""
    blocks = [
        [(*FIRST[:3], 90, 100 * t + 10 * a + b, 90, 0)]
        for t in range(steps)
        for a in range(tx)
        for b in range(rx)
    ]
    return save(
        folder, text_form(blocks), "Tx0Rx1.txt", f"{CONFIGURATION}\nnumberOfTimeDivisions\t{divisions}"
    )


def departures(file, **keys):
    stored = scenario(elements=(1, 1), file=file, **keys).source.stored
    return (to_angles(stored.paths.departures)[0] % 360).round().tolist()


def test_a_text_trace_has_a_block_for_each_pair_of_arrays(tmp_path):
    trace = several_arrays(tmp_path, 3, 2, 1, divisions=3)
    assert departures(trace) == [0, 100, 200]
    assert departures(tmp_path, tx_array=1) == [10, 110, 210]
    with pytest.raises(InputError, match=r"no link with channel\.tx_array = 2"):
        departures(trace, tx_array=2)
    several_arrays(tmp_path, 2, 2, 3, divisions=2)
    assert departures(trace, rx_array=1) == [1, 101]
    with pytest.raises(InputError, match=r"6 pairs of arrays.*NodePaa"):
        departures(trace, tx_array=1)


def test_the_nodes_files_tell_how_many_arrays_each_has(tmp_path):
    trace = several_arrays(tmp_path, 3, 2, 3, divisions=4)  # the generator stops where a node's track ends
    with pytest.raises(InputError, match="18 blocks, which is no multiple"):
        departures(trace)
    save(tmp_path, "0,0,0\n0.1,0,0\n", "Input/NodePaa0.dat", None)
    save(tmp_path, "0,0,0\n-0.1,0,0\n0,1,0\n\n", "Input/NodePaa1.dat", None)
    assert departures(trace, tx_array=1, rx_array=2) == [12, 112, 212]


def test_without_its_configuration_a_text_traces_steps_are_a_guess(tmp_path):
    trace = save(tmp_path, text_form(), "Tx0Rx1.txt", None)
    assert "3 blocks are taken for time steps" in scenario(file=trace, carrier_hz=60e9).warnings[0]
    save(tmp_path, text_form(), "Tx0Rx1.txt", CONFIGURATION + "\nnumberOfTimeDivisions\t3")
    assert not scenario(file=trace).warnings


def test_choosing_a_link(tmp_path):
    nodes = [(2, 1, 1, 0), (2, 1, 0, 0), (0, 1, 0, 0), (0, 1, 0, 1)]
    steps = [[(*FIRST[:4], 10 * n, *FIRST[5:])] for n in range(4)]
    trace = save(tmp_path, [link([step], ends) for step, ends in zip(steps, nodes, strict=True)])
    for n, keys in enumerate([{"tx_array": 1}, {}, {"tx": 0}, {"rx": 1, "rx_array": 1}]):
        assert channels(trace, 1, **keys)[0] == pytest.approx(matrix(steps[n]))
    with pytest.raises(InputError, match=r"no link with channel\.rx = 2.* are \(2, 1, 1, 0\), "):
        channels(trace, rx=2)
    for n, name in enumerate(["Tx2Rx0.txt", "Tx10Rx0.txt"]):
        trace = save(tmp_path / "text", text_form([steps[n]]), name)
    assert channels(trace.parent, 1)[0] == pytest.approx(matrix(steps[0]))
    assert channels(trace.parent, 1, tx=10)[0] == pytest.approx(matrix(steps[1]))
    with pytest.raises(InputError, match="no link with"):
        channels(trace, tx=2)


def test_paths_are_scaled_like_the_matrix_and_an_outage_has_none(tmp_path):
    loaded = scenario(elements=(3, 4), file=save(tmp_path, [link()]))
    truth, outage = loaded.truth(0), loaded.truth(1)
    assert truth.paths.matrix(loaded.bs.positions, loaded.ms.positions) == pytest.approx(truth.channel)
    assert truth.paths.aod_sin[0] == pytest.approx(np.sin(np.radians(80)) * np.sin(np.radians(20)))
    assert (len(outage.paths), loaded.mean_gain(0), loaded.mean_gain(1)) == (0, 1, 1)


def test_a_budget_takes_the_normalisations_place(tmp_path):
    loaded = scenario(elements=(3, 4), file=save(tmp_path, [link()]), tx_power_dbm=10, noise_figure_db=4)
    snr = 10 ** ((10 + 173.975 - 80 - 4) / 10)
    assert loaded.truth().channel == pytest.approx(matrix(STEPS[0], normalised=False) * snr**0.5, rel=1e-4)
    mean = snr * (10**-7.05 + 2 * 10**-7.6) / 3
    assert [loaded.mean_gain(trial) for trial in range(3)] == pytest.approx([mean] * 3, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.json", "", "has no links"),
        ("a.json", '{"a": 1}', "line 1: no valid TX"),
        (
            "a.json",
            json.dumps(link()) + "\n" + json.dumps(link())[:90],
            "line 2, column .* not a trace's JSON",
        ),
        ("a.json", '{"Delay":' + "[" * 100_000, "nested too deeply"),
        ("a.json", [link([])], "no time steps"),
        ("a.json", [link(Gain=[[1], [], [2, 3]])], "Gain and Delay differ"),
        (
            "a.json",
            [link(nodes=(0, 1, 1, 1)), link(Gain=[[1, 2], [], [np.nan]])],
            "line 2: Gain of time step 2, path 0",
        ),
        ("a.json", [link(AOAAZ=[[1, None], [], [3]])], "AOAAZ of time step 0, path 1 is not a finite"),
        ("a.json", [link(Phase=[[1, "2"], [], [[3]]])], "Phase of time step 0, path 1"),
        ("a.json", [link(Delay=[[12.3, 31], [], [31]])], "is 12.3; give delays in seconds"),
        ("Tx0Rx1.txt", "", "no time steps"),
        ("Tx0Rx1.txt", text_form()[:-3], "line 17: AOAAZ has 0 values for 1 paths"),
        ("Tx0Rx1.txt", text_form().replace("-70.5", "-70,5"), "line 3: Gain has 3 values"),
        ("Tx0Rx1.txt", text_form().replace("\n-76", "\n-Inf"), "line 12: Gain of time step 2, path 0"),
        ("Tx0Rx1.txt", "1\n" + "word\n" * 7, "line 2: Delay of time step 0"),
        ("Tx0Rx1.txt", "0\n1.5,2\n", "line 2: a time step starts with its count"),
        (
            "Tx0Rx1.txt",
            text_form([[FIRST] * (limits.RAYS + 1)]),
            "snapshot 0 has 10,001 paths, past the limit",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_trace_is_refused_with_its_place(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        channels(save(tmp_path, content, name))


@pytest.mark.parametrize("limit", ["SNAPSHOTS", "TRACE_NUMBERS"])
@pytest.mark.parametrize(("name", "content"), [("qdOutput.json", [link()]), ("Tx0Rx1.txt", text_form())])
def test_limits(tmp_path, monkeypatch, limit, name, content):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="than the limit of 2;"):
        channels(save(tmp_path, content, name))


@pytest.mark.parametrize("name", ["CityBlock", "ConferenceRoom", "L-Room", "LectureRoom", "ParkingLot"])
def test_nists_own_traces(name):
    trace = shared(f"data/qd-json/{name}/qdOutput.json")
    entry = json.loads(trace.read_text().split("\n")[0])
    steps = [list(zip(*step, strict=True)) for step in zip(*(entry[field] for field in FIELDS), strict=True)]
    found = channels(trace, len(steps) + 1)
    for number in (0, len(steps) // 2, len(steps) - 1):
        assert found[number] == pytest.approx(matrix(steps[number], 28e9 if name == "ParkingLot" else 60e9))
    assert np.array_equal(found[-1], found[0])


def test_the_lecture_rooms_first_ray_in_three_dimensions():
    panels = {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8"}
    paths = scenario(panels, file=shared("data/qd-json/LectureRoom"), tx=0, rx=1).truth().paths
    (first,) = paths.take(paths.delay_s.argsort()[:1]).listed()
    angles = first.aod_deg, first.aod_el_deg, first.aoa_deg, first.aoa_el_deg
    assert (*angles, 1e9 * paths.delay_s.min()) == pytest.approx(
        (67.38, -3.96, -112.62, 3.96, 43.437), abs=1e-3
    )


def test_a_real_text_trace_has_its_outages():
    found = channels(shared("data/qd-text/L-Room"), 199)
    assert sorted(np.mean(abs(found) ** 2, axis=(1, 2)).round(9)) == [0] * 29 + [1] * 170
