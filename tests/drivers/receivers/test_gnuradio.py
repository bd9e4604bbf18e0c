"""An emulator's stream runs in real time, so its noise is never the same twice: leave wide margins."""

import contextlib
import struct
import subprocess
import threading
import time

import numpy as np
import pytest
import zmq

from beamrig_drivers import Flag, Pacing
from beamrig_drivers.receivers import gnuradio as streams
from beamrig_drivers.receivers import tone
from beamrig_drivers.receivers.sample_clock import SampleClock
from beamrig_drivers.uri import Uri
from beamrig_profiles import DeviceError, load_profile
from rigs.emulators import (
    ADAR,
    amplitude,
    beams_of,
    emulators,
    experiment,
    hear,
    opened,
    response,
    run_on,
    slot,
)
from support import ROOT, cli

ARRAY, HORN = load_profile("adar1000-16"), load_profile("horn")


@contextlib.contextmanager
def reading(samples, options):
    stream = streams.GnuRadioStream(Uri(f"board:?{options}"), samples)
    try:
        stream.open(HORN)
        yield stream
    finally:
        stream.close()


def test_the_first_fresh_sample_is_never_from_before_the_change():
    """Sample k is taken at 5 + k/1000 s. Its least delay is 40 ms, and stalls and a backlog add to that."""
    random, clock, now = np.random.default_rng(1), SampleClock(1000, 0.05), 8.0
    for count in range(20, 20_000, 20):
        now = max(
            now + 1e-4, 5 + count / 1000 + 0.04 + random.exponential(0.003) + 0.3 * (random.random() < 0.01)
        )
        assert not clock.arrived(now, count)
        assert not (clock.settled and count < 2900)
        if clock.settled:
            assert 0 <= 5 + clock.first_after(now) / 1000 - now < 0.012
    assert clock.settled


def test_a_loss_that_no_index_shows_is_told_from_the_lag():
    clock = SampleClock(1000, 0.05)
    lost = [clock.arrived(count / 1000 + 0.2 * (count > 1000), count) for count in range(20, 3000, 20)]
    assert lost.count(True) == 1
    assert clock.first_after(3.2) == pytest.approx(3050, abs=1)


def test_a_lag_that_falls_after_a_capture_condemns_it():
    clock = SampleClock(1000, 0.05)
    clock.arrived(1.0, 100)
    assert clock.use()
    clock.arrived(1.01, 400)
    assert not clock.use()


def test_weak_slots_are_measured_without_the_bias_of_a_search():
    random, turning = np.random.default_rng(2), np.exp(2j * np.pi * 0.2003 * np.arange(1024))[:, None]
    noises = [random.normal(size=(1024, 2)).view(complex) / np.sqrt(2) for _ in range(200)]
    noise = tone.noise_power([each + turning for each in noises[:16]], 0.2003)
    assert noise == pytest.approx(1, rel=0.1)
    powers = [abs(tone.amplitudes(each, tone.follow(each, 0.2003, noise), 1).item()) ** 2 for each in noises]
    assert 1024 * np.mean(powers) == pytest.approx(1, rel=0.2)
    drifted = tone.follow(10 * turning + noises[0], 0.196, noise)
    assert abs(tone.amplitudes(10 * turning, drifted, 1).item()) == pytest.approx(10, rel=1e-3)
    assert tone.prominence(noises).max() < tone.DETECTION_THRESHOLD


@pytest.mark.slow
@pytest.mark.parametrize("mode", streams.MODES)
def test_a_backlog_is_never_taken_for_the_new_beam(mode):
    uri = f"{ADAR}?samples={mode}:tcp://127.0.0.1:0&rate=1e5&tags=1"
    with (
        emulators(experiment(ms="adar1000-16"), ms=uri, aoa=30) as served,
        opened(served.ms.uri, ARRAY) as device,
    ):
        for _ in range(2):
            assert abs(hear(device, ARRAY, response(ARRAY, -30))[0]) == pytest.approx(16 * 10**1.5, rel=0.12)
            time.sleep(0.3)
            assert abs(hear(device, ARRAY, response(ARRAY, 30))[0]) < 40


@contextlib.contextmanager
def publishing(make, rate=200_000):
    """Sends make(first index) every 2,000 samples, in real time."""
    stop = threading.Event()

    def send():
        began, first = time.perf_counter(), 0
        while not stop.wait(max(began + (first + 2000) / rate - time.perf_counter(), 0)):
            if data := make(first):
                socket.send_multipart([b"key", data])
            first += 2000

    with zmq.Context.instance().socket(zmq.PUB) as socket:
        socket.linger = 0
        socket.bind("tcp://127.0.0.1:*")
        address, thread = socket.getsockopt_string(zmq.LAST_ENDPOINT), threading.Thread(target=send)
        thread.start()
        try:
            yield f"pub:{address}"
        finally:
            stop.set()
            thread.join()


def turning(first, size=0.1, cycles=0.1):
    return (size * np.exp(2j * np.pi * cycles * np.arange(first, first + 2000))).astype("<c8").tobytes()


def as_type(first, size, kind, step=1):
    """I and Q in turn, or with a step of 2, I alone."""
    return np.frombuffer(turning(first, size, 0.1013), "<f4")[::step].astype(kind).tobytes()


@pytest.mark.slow
def test_samples_dropped_at_the_high_water_mark_are_reported_and_never_spliced():
    dropping = threading.Event()

    def make(first):
        lost = dropping.is_set() and first // 2000 % 5 == 0
        return b"" if lost else struct.pack("<HBQQ", 0x5FF0, 1, first, 0) + turning(first, cycles=0.10025)

    with (
        publishing(make) as samples,
        emulators(
            experiment(ms="eder"), ms="eder:socket://127.0.0.1:0?samples=pub:tcp://127.0.0.1:0&rate=1e4"
        ) as served,
    ):
        uri = f"{served.ms.uri.partition('?')[0]}?samples={samples}&rate=2e5&tags=1&latency=0.02"
        with opened(uri, eder := load_profile("eder")) as device:
            whole = abs(hear(device, eder, np.ones(16), code=0))
            dropping.set()
            time.sleep(0.1)
            device.load(slot(beams_of(eder, [np.ones(16)]), code=0))
            assert device.capture(Pacing()).flags[0] == Flag.DROPPED
            for _ in range(8):
                assert abs(hear(device, eder, np.ones(16), code=0)) == pytest.approx(whole, rel=0.01)


@pytest.mark.parametrize(
    ("make", "options", "why"),
    [
        (turning, "rate=2e5&tags=1", "turn Pass Tags on"),
        (lambda first: struct.pack("<HBQQ", 0x5FF0, 1, first, 0) + turning(first), "rate=2e5", "add tags=1"),
        (
            lambda first: struct.pack("<HBQQ", 0x5FF0, 1, 0, 0) + turning(first),
            "rate=2e5&tags=1",
            "started again",
        ),
        (lambda first: turning(first, np.nan), "rate=2e5", r"sample \d+ is NaN"),
        *(
            (lambda first, size=size: as_type(first, size, "<i2"), "rate=2e5", "integers such as int16")
            for size in (3, 2000, 30_000)
        ),
        (
            lambda first: struct.pack("<HBQQ", 0x5FF0, 1, first, 0) + as_type(first, 0.1, "<f4", 2),
            "rate=2e5&tags=1",
            r"4 bytes, like real \(float32\)",
        ),
        pytest.param(
            lambda first: as_type(first, 0.1, "<f4", 2),
            "rate=2e5",
            "sample type must be complex",
            marks=pytest.mark.slow,
        ),
        pytest.param(lambda first: b"", "rate=2e5", "no samples.*ZMQ PUB Sink", marks=pytest.mark.slow),
        pytest.param(turning, "rate=1e4", "not rate = 10000", marks=pytest.mark.slow),
    ],
    ids=range(11),
)
def test_a_faulty_stream_is_named(make, options, why):
    with (
        publishing(make) as samples,
        pytest.raises(DeviceError, match=why),
        reading(samples, options) as stream,
    ):
        stream.fresh()


@pytest.mark.slow
@pytest.mark.parametrize(("power_db", "why"), [(-60, "no signal"), (95, "clips")])
def test_silence_and_clipping_end_with_rf_off(power_db, why):
    trial = experiment("adar1000-16", "adar1000-16")
    with emulators(trial, ADAR, f"{ADAR}?samples=pub:tcp://127.0.0.1:0", power_db=power_db) as served:
        with pytest.raises(DeviceError, match=why):
            run_on(served, trial)
        assert not served.bs.board.weights("tx").any() and not served.ms.board.weights("rx").any()


@pytest.mark.slow
def test_a_board_on_the_wire_pairs_with_a_stream_of_all_its_chains():
    trial = experiment("paper-bs", "paper-ms", training__resolution=64, training__snr_db=35)
    wire = "zmq:tcp://127.0.0.1:0"
    with emulators(trial, wire, f"{wire}?samples=pub:tcp://127.0.0.1:0&rate=1e5", aod=-20, aoa=33) as served:
        result = run_on(served, trial)
        assert cli("probe", served.ms.uri, "--json").json["name"] == "paper-ms"
    assert (result.paths[0].aod_deg, result.paths[0].aoa_deg) == pytest.approx((-20, 33), abs=2)
    assert result.rate_measured is None and "carrier's phase" in result.warnings[0]


@pytest.mark.slow
def test_probe_reads_an_spi_boards_stream_of_two_chains_and_says_why_it_has_no_tone():
    with emulators(experiment(), ms=f"{ADAR}?samples=pub:tcp://127.0.0.1:0&rate=1e5&tags=1") as served:
        facts = cli("probe", served.ms.uri, "--chains", 2, "--json").json
    assert "100,000 a second" in facts["samples"] and "RF off" in facts["tone"]


@contextlib.contextmanager
def flowgraph(*arguments):
    python = "/usr/bin/python3"
    try:
        subprocess.run([python, "-I", "-c", "import gnuradio.zeromq"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs gnuradio")
    command = [python, "-I", ROOT / "tests/rigs/flowgraph.py", *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as graph:
        try:
            yield graph, graph.stdout.readline().strip()
        finally:
            graph.kill()


@pytest.mark.slow
@pytest.mark.parametrize("tags", "01")
@pytest.mark.parametrize("mode", streams.MODES)
def test_gnu_radio_gives_only_samples_from_after_a_change(mode, tags):
    with (
        flowgraph(mode, tags) as (graph, address),
        reading(f"{mode}:{address}", f"rate=5e5&tags={tags}") as stream,
    ):
        for level in (0.5, 0.02, 0.3):
            time.sleep(0.3)
            print(level, file=graph.stdin, flush=True)
            graph.stdout.readline()
            assert abs(stream.fresh()) == pytest.approx(level, abs=0.006)


@pytest.mark.slow
@pytest.mark.parametrize("mode", streams.MODES)
def test_a_training_through_gnu_radio_finds_the_source(mode):
    trial = experiment(ms="adar1000-16")
    with emulators(trial, ms=f"{ADAR}?samples=push:tcp://127.0.0.1:0&tags=1&rate=1e5", aoa=-25) as served:
        board, _, options = served.ms.uri.partition("?samples=push:")
        with flowgraph(mode, "1", options.partition("&")[0]) as (_, address):
            served.ms.uri = f"{board}?samples={mode}:{address}&tags=1&rate=1e5&latency=0.15"
            assert run_on(served, trial).paths[0].aoa_deg == pytest.approx(-25, abs=2)


@pytest.mark.slow
def test_probe_tells_gnu_radios_tone_and_a_mirrored_one():
    with flowgraph("pub", "0") as (_, address):
        stream = streams.GnuRadioStream(Uri("board:?rate=5e5"), f"pub:{address}")
        assert stream.describe(1)["tone"].startswith("at +50,0")
        with reading(f"pub:{address}", "rate=5e5&mirrored=1&full_scale=2") as stream:
            samples = stream.fresh()
    assert np.angle(np.vdot(samples[:-1], samples[1:])) == pytest.approx(-0.2 * np.pi, abs=1e-3)
    assert amplitude(samples) == pytest.approx(0.05, rel=0.02)
