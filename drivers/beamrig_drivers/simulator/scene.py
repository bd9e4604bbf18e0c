"""The truth that an emulator plays. A slot with a drive is *data*; every other slot is *training*."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import ONE_TONE, Band

MOVING_PATHS = 2048  # these two keep the air's sums below 2^53
INTERFERERS = 1024


@dataclass(frozen=True)
class Carrier:
    """How the transmitter's carrier turns against the receiver's.

    linewidth_hz: of a random walk whose variance grows by 2π·linewidth rad² a second.
    jumps: a new uniform phase in every slot. tracked: data is spared, as by a modem's carrier loop.
    """

    offset_hz: float = 0
    linewidth_hz: float = 0
    jumps: bool = False
    tracked: bool = True


@dataclass(frozen=True, eq=False)
class Motion:
    """Training sees H(t) = arrivals · diag(exp(2πj·doppler_hz·(t − t₀))) · departuresᵀ.

    departures: [BS element, path]. arrivals: [MS element, path], gains included. t₀ is `data_ticks`.
    In a wideband scene both have a subcarrier axis in front.
    """

    departures: Complex
    arrivals: Complex
    doppler_hz: Real
    data_ticks: int = 0


@dataclass(frozen=True, eq=False)
class Interferers:
    """Each sends Gaussian symbols; `amplitudes` [MS element, interferer] is their rms over the noise's."""

    amplitudes: Complex
    in_training: bool = True
    in_data: bool = True


@dataclass(frozen=True)
class TimingFaults:
    """Timing faults, by the receiver's slot number and in ticks.

    late: slots that start that much late. dropped: slots whose first trigger is lost.
    slow_turns: what the first turning round after a slot takes longer. jitter: the most that a trigger lags.
    """

    late: Mapping[int, int] = field(default_factory=dict)
    dropped: frozenset[int] = frozenset()
    slow_turns: Mapping[int, int] = field(default_factory=dict)
    jitter: int = 0


@dataclass(frozen=True, eq=False)
class Scene:
    """`channel` is H, [MS element, BS element]; with `motion`, only the data sees it.

    noise_error_cdb: how far the antennas' noise lies above the profile's, in hundredths of a dB.
    frames: gives the scene of each frame of a track, from its number. Its seed and its band must be this one's.
    logged: H holds the levels of a log, which a slot reads as a meter would, whatever its power and with no noise.
    band: with several subcarriers, H is [subcarrier, MS element, BS element].
    """

    channel: Complex
    seed: int = 0
    trial: int = 0
    carrier: Carrier | None = None
    motion: Motion | None = None
    interferers: Interferers | None = None
    faults: TimingFaults | None = None
    noise_error_cdb: int = 0
    logged: bool = False
    band: Band = ONE_TONE
    frames: "Callable[[int], Scene] | None" = None

    def at_carrier(self) -> "Scene":
        """What a narrowband link sees of a wideband scene: the subcarrier that lies on the carrier."""
        middle, motion = self.band.subcarriers // 2, self.motion
        if motion is not None:
            motion = replace(motion, departures=motion.departures[middle], arrivals=motion.arrivals[middle])
        return replace(self, channel=self.channel[middle], motion=motion, band=ONE_TONE)
