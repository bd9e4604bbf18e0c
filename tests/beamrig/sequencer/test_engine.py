import numpy as np
import pytest

from beamrig import DeviceError, InputError, run
from beamrig.antenna.paths import NO_PATHS
from beamrig.beamforming.precoding import design_combiner, design_precoder, loaded_weights
from beamrig.beamforming.rates import link_rate
from beamrig.link.steps import run_link
from beamrig.protocol.feedback import FeedbackLink
from beamrig.protocol.requests import Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import Estimate
from beamrig.sequencer.engine import LinkEnd, SequencerOptions, sequencing
from beamrig.sequencer.events import Slots, Upload
from beamrig.sequencer.exchange import start, train
from beamrig.strategies.hierarchical import STRATEGY
from beamrig_drivers.simulator import noise, simulated_link
from beamrig_profiles import encode_beams
from rigs.trials import ONE_PATH, path_file, planned, profile_file, trial


def devices(settings=None):
    plan, scenario = planned(settings)
    truth = scenario.truth()
    return plan, truth, *simulated_link(plan.bs.profile, plan.ms.profile, truth.scene)


def random_beams(profile, count, seed=0):
    random, shape = np.random.default_rng(seed), (count, profile.array.elements, profile.rf.chains)
    return encode_beams(profile, np.exp(2j * np.pi * random.random(shape)), random.normal(size=shape[::2]))


class Spy:
    """A front end that logs its calls, and fails at one of them."""

    def __init__(self, device, fail=None, error=None):
        self._device, self._fail, self._error, self.calls = device, fail, error, []

    def __getattr__(self, name):
        def call(*arguments):
            self.calls.append(name)
            if (name, self.calls.count(name)) == self._fail:
                if self._error is None:
                    return None  # the request is lost
                raise self._error
            return getattr(self._device, name)(*arguments)

        return call


@pytest.mark.parametrize(
    "settings",
    [
        {"link.mode": "stepped"},
        {"training.loading": "direct"},
        {"bs.table_depth": 20, "ms.table_depth": 6},
        {"bs.table_depth": 1, "ms.table_depth": 4, "link.mode": "stepped"},
        {"bs.table_depth": 0},
    ],
)
def test_however_the_beams_get_there_the_samples_are_the_same(settings):
    reference, other = trial()[0], trial(settings)[0]
    assert other.samples_sha256 == reference.samples_sha256 and other.rate_true == reference.rate_true
    assert (other.air_time_us == reference.air_time_us) == (settings == {"link.mode": "stepped"})


def test_the_default_codebook_is_stored_once_and_the_air_time_adds_up():
    result, _, events = trial()
    assert [event for event in events if isinstance(event, Upload)] == [("bs", 186), ("ms", 186)]
    slots, turns = 540 * (100 + 200 + 8000), 16 * (2000 + 2 * 1500) + (81 + 60) * 40
    assert result.air_time_us == (slots + turns) / 1000


@pytest.mark.parametrize("words", [1, 16])
def test_samples_are_the_papers_equation_at_the_power_asked_for(tmp_path, words):
    board = profile_file(tmp_path, 32, 6, more=f"[baseband]\nwords_per_slot = {words}")
    plan, truth, bs, ms = devices({"ms.profile": board})
    f, w, rows = random_beams(plan.bs.profile, 1), random_beams(plan.ms.profile, 1), np.zeros(2000, int)
    with sequencing(
        LinkEnd(bs, plan.bs), LinkEnd(ms, plan.ms), SequencerOptions(), lambda event: None
    ) as sequencer:
        samples = sequencer.measure("training", Transmit(f, rows, 13.0), Listen(w, rows))
    sent = np.exp(2j * np.pi * f.phase[0] / 128) @ f.baseband[0]
    expected = (
        np.exp(2j * np.pi * w.phase[0].T / 128) @ truth.channel @ sent / np.linalg.norm(sent) * 10**0.65
    )
    assert abs(samples.mean(axis=0) - expected).max() < 0.5 < abs(expected).max() / 20
    assert samples.var(axis=0) == pytest.approx([32] * 6, rel=0.1)


@pytest.mark.parametrize("snr_db", [-10, 10, 30])
def test_fixed_point_costs_the_reference_link_under_a_hundredth(snr_db):
    """Against the same strategy and the same noise, with floating-point samples in place of the device's."""
    rates = np.zeros(2)
    for number in range(25):
        result, truth, _ = trial({"training.snr_db": snr_db}, number)
        assert result.retaken_slots == 0
        rates += result.rate_true, floating_point_rate(planned({"training.snr_db": snr_db})[0], truth, number)
    assert rates[0] == pytest.approx(rates[1], rel=0.01)


def floating_point_rate(plan, truth, number):
    bs, ms = start(STRATEGY.bs(plan.setup(number)), STRATEGY.ms(plan.setup(number)))
    thermal = noise.hashes(noise.stream_key(0, number, noise.Purpose.THERMAL), 0, 540, 1, 32)
    stages = iter(noise.gaussian(thermal).reshape(15, 36, 32) / noise.NOISE_RMS)
    while not isinstance(ms.request, Estimate):
        if isinstance(ms.request, Feedback):
            bs.resume(ms.request.bits)
            ms.resume(None)
            continue
        (beams, rows, power_db), listen = bs.request, ms.request
        f = np.einsum("sec,sc->se", np.exp(2j * np.pi * beams.phase[rows] / 128), beams.baseband[rows])
        heard = 10 ** (power_db / 20) * (f / np.linalg.norm(f, axis=1)[:, None]) @ truth.channel.T + next(
            stages
        )
        bs.resume(None)
        ms.resume(np.einsum("se,sec->sc", heard, np.exp(2j * np.pi * listen.beams.phase[listen.rows] / 128)))
    precoder = design_precoder(plan.bs, plan.ms, bs.request.paths, 3, plan.experiment)
    combiner = design_combiner(plan.bs, plan.ms, ms.request.paths, 3, plan.experiment)
    return link_rate(truth.channel, loaded_weights(plan.bs, precoder), loaded_weights(plan.ms, combiner), 1)


def test_a_clipped_slot_is_taken_again_and_counted(tmp_path):
    channel = path_file(tmp_path, (0.5, -0.25, 45, 30))
    result = trial({**ONE_PATH, "channel.file": channel})[0]
    assert result.slots == 24 + result.retaken_slots > 24
    assert (result.paths[0].aod_deg, result.paths[0].gain_db, result.paths[0].phase_deg) == pytest.approx(
        (30, 45, 30), abs=0.1
    )
    assert (
        trial({**ONE_PATH, "channel.file": channel, "link.mode": "stepped"})[0].samples_sha256
        == result.samples_sha256
    )
    with pytest.raises(DeviceError, match=r"clips in slot .* lower training.snr_db"):
        trial({**ONE_PATH, "channel.file": channel, "training.snr_db": 70})


@pytest.mark.parametrize("adc_bits", [8, 14])
def test_a_real_path_loss_with_power_to_match_works(tmp_path, adc_bits):
    board = profile_file(tmp_path, 32, 6, more=f"[baseband]\nadc_bits = {adc_bits}")
    settings = {"ms.profile": board, "channel.file": path_file(tmp_path, (0.5, -0.25, -100, 30))}
    result = trial({**settings, "training.snr_db": 108, "precoding.snr_db": 100}, verified=True)[0]
    assert (result.paths[0].aod_deg, result.paths[0].gain_db) == pytest.approx((30, -100), abs=0.3)
    assert result.rate_measured == pytest.approx(result.rate_true, rel=0.08)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), DeviceError("gone"), ZeroDivisionError()])
def test_both_ends_are_closed_whatever_happens(error):
    plan, _, bs, ms = devices()
    bs, ms = Spy(bs), Spy(ms, ("capture", 3), error)
    with pytest.raises(type(error)):
        run_link(plan, bs, ms)
    assert bs.calls[-1] == ms.calls[-1] == "close"


def test_a_wrong_profile_is_refused_before_rf_goes_on():
    _, _, bs, ms = devices({"ms.phase_bits": 5})
    bs = Spy(bs)
    with pytest.raises(DeviceError, match="profile differs"):
        run(bs=bs, ms=ms)
    assert bs.calls == ["open", "close"]


def test_a_bs_that_missed_its_burst_gives_an_error_and_the_last_good_slot():
    _, _, bs, ms = devices()
    with pytest.raises(DeviceError, match=r"played 72 of 108 slots.*trigger.*last good slot is 71"):
        run(bs=Spy(bs, ("arm", 3)), ms=ms)


def exchanged(bs_half, ms_half):
    plan, _, bs, ms = devices()
    beams, events = (random_beams(plan.bs.profile, 2), random_beams(plan.ms.profile, 2)), []
    with sequencing(
        LinkEnd(bs, plan.bs), LinkEnd(ms, plan.ms), SequencerOptions(), events.append
    ) as sequencer:
        train(sequencer, start(bs_half(beams[0]), ms_half(beams[1])), FeedbackLink())
    return [event for event in events if isinstance(event, Slots)]


def test_halves_out_of_step_meet_silence():
    heard, got = [], []

    def bs_half(beams):
        yield Transmit(beams, [0], 30.0)
        got.append((yield Expect(3)))
        yield Transmit(beams, [1], 30.0)
        got.append((yield Expect(2)))
        return Estimate(NO_PATHS)

    def ms_half(beams):
        for _ in range(2):
            heard.append(abs((yield Listen(beams, [0]))).max())
        yield Feedback((1,))
        return Estimate(NO_PATHS)

    assert [event.bs is None for event in exchanged(bs_half, ms_half)] == [False, True]
    assert heard[1] < 25 < 100 < heard[0] and got == [(1, 0, 0), (0, 0)]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda beams: Listen(beams, [2]), "outside its 2 beams"),
        (lambda beams: Listen(beams, [-1]), "outside its 2 beams"),
        (lambda beams: Listen(beams, [0, 1]), "sends 1 slots"),
        (lambda beams: Feedback((2,)), "only bits"),
        (lambda beams: Expect(1), "may yield only Listen or Feedback"),
    ],
)
def test_a_strategy_that_breaks_the_rules_is_told(request_, message):
    def bs_half(beams):
        yield Transmit(beams, [0], 0.0)

    def ms_half(beams):
        yield request_(beams)

    with pytest.raises(InputError, match=message):
        exchanged(bs_half, ms_half)


def test_rates_are_the_papers_formula_and_the_air_bears_them_out():
    for number in range(8):
        result, truth, _ = trial({"precoding.snr_db": -5}, number, verified=True)
        f, w = (
            np.exp(2j * np.pi * end.phase / 128) @ end.baseband for end in (result.precoder, result.combiner)
        )
        f, w, power = f * 3**0.5 / np.linalg.norm(f), w.conj(), 10**-0.5
        seen = w.conj().T @ truth.channel @ f
        matrix = np.eye(3) + power / 3 * np.linalg.inv(w.conj().T @ w) @ seen @ seen.conj().T
        assert result.rate_true == pytest.approx(np.log2(np.linalg.det(matrix).real), rel=1e-4)
        values = np.linalg.svd(truth.channel, compute_uv=False)[:3]
        assert result.rate_ideal == pytest.approx(np.log2(1 + power * values**2 / 3).sum())
        assert result.rate_measured == pytest.approx(result.rate_true, rel=0.03)
        sinr_db = 10 * np.log10(
            1
            / np.linalg.inv(np.eye(3) + power / 3 * seen.conj().T @ np.linalg.inv(w.conj().T @ w) @ seen)
            .diagonal()
            .real
            - 1
        )
        for stream, expected in zip(result.streams, sinr_db, strict=True):
            if expected > 0:
                assert stream.sinr_db == pytest.approx(expected, abs=0.7)
                assert stream.evm_percent == pytest.approx(100 * 10 ** (-expected / 20), rel=0.1)


def test_interference_lowers_the_rate_as_the_closed_form_says():
    one = np.ones((1, 1), complex)
    assert link_rate(3 * one, one, 5 * one, 2.0, interference=2 * one) == pytest.approx(np.log2(1 + 18 / 5))
