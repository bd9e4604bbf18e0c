"""What a run found."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Path, Paths
from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.precoding import loaded_weights
from beamrig.link.verification import StreamQuality, Verification
from beamrig.numerics.notebook import html_table, html_warnings, short_repr
from beamrig.sequencer.events import Turnaround
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import Band


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """What a run found: the fields of `beamrig run --json`, which the manual explains, and the weights behind them.

    Attributes
    ----------
    paths, true_paths
        Those found and, in a simulation, the real ones, strongest first.
    rate_true, rate_ideal, rate_measured
        In bit/s/Hz: of the loaded weights on the true channel, of SVD precoding, and as the pilots showed.
    subcarrier_rates
        Over a band: "offset_hz", and those of the three rates that are known, each [subcarrier]. Otherwise None.
    precoder_matrix, combiner_matrix : [N_BS, N_S], [N_MS, N_S]
        F and W of y = Wᴴ(H·F·s + n). Over a band they have [subcarrier] first, as has `channel_estimate`.
    channel_estimate : [N_MS, N_BS]
        Ĥ, from the paths found. Without a shared carrier phase, its own phase is arbitrary.
    precoder, combiner
        The codes that the BS and the MS were loaded with.
    snapshot
        Such as "snapshot 0 of 2", where the channel is one of several in a file.
    complete
        False for the replay of a recording that was cut; what it did not reach is None or empty.

    Examples
    --------
    >>> import beamrig
    >>> result = beamrig.run()
    >>> result.slots, result.detected, len(result.paths)
    (540, True, 3)
    """

    slots: int
    training_snr_db: float | None
    feedback_bits: int
    report_bits: int
    samples_sha256: str
    retaken_slots: int
    stages: tuple[Turnaround, ...]
    air_time_us: float | None = None
    air_time_partial: bool = False
    paths: tuple[Path, ...] = ()
    detected: bool = False
    ambiguities: tuple[str, ...] = ()
    bs_beam: int | None = None
    ms_beam: int | None = None
    loss_db: float | None = None
    noise_db: float | None = None
    power_dbm: float | None = None
    noise_floor_dbm: float | None = None
    rate_measured: float | None = None
    rate_true: float | None = None
    rate_ideal: float | None = None
    subcarrier_rates: dict[str, Real] | None = None
    streams: tuple[StreamQuality, ...] = ()
    true_paths: tuple[Path, ...] | None = None
    snapshot: str | None = None
    warnings: tuple[str, ...] = ()
    complete: bool = True
    precoder: HybridWeights | None = None
    combiner: HybridWeights | None = None
    verification: Verification | None = None
    array_ends: tuple[str, ...] = ("bs", "ms")
    _arrays: tuple[AntennaArray, AntennaArray] | None = None
    _estimated: Paths | None = None
    _band: Band | None = None

    @property
    def precoder_matrix(self) -> Complex | None:
        """F [N_BS, N_S], as the BS's codes give it, with ‖F‖² = N_S. Over a band, [subcarrier] comes first."""
        return self._arrays and self.precoder and loaded_weights(self._arrays[0], self.precoder)

    @property
    def combiner_matrix(self) -> Complex | None:
        """W [N_MS, N_S] of y = Wᴴ(H·F·s + n), likewise. The MS is loaded with its conjugate."""
        return self._arrays and self.combiner and loaded_weights(self._arrays[1], self.combiner).conj()

    @property
    def channel_estimate(self) -> Complex | None:
        """Ĥ [N_MS, N_BS], from the paths that the MS found; None if it has none."""
        if self._arrays is None or not self._estimated:
            return None
        offsets_hz = self._band.offsets_hz if self._band and self._band.wide else None
        return self._estimated.channel(*self._arrays, offsets_hz)

    def _figures(self) -> dict[str, Any]:
        names = "slots", "detected", "bs_beam", "ms_beam", "loss_db", "power_dbm"
        rates = "rate_measured", "rate_true", "rate_ideal"
        return {name: getattr(self, name) for name in (*names, *rates)}

    def __repr__(self) -> str:
        counts = {"paths": len(self.paths), "warnings": len(self.warnings) or None}
        return short_repr("Result", self._figures() | counts)

    def _repr_html_(self) -> str:
        return (
            html_table("Result, with rates in bit/s/Hz", [self._figures()])
            + html_table("Paths found" if self.detected else "Guesses", list(map(asdict, self.paths)))
            + html_table("True paths", list(map(asdict, self.true_paths or ())))
            + html_warnings(self.warnings)
        )

    @property
    def direction(self) -> str | None:
        """The strongest path in words, as each end with an array sees it; None if none was detected."""
        if not (self.detected and self.paths):
            return None
        path, words = self.paths[0], []
        for end in self.array_ends:
            name, parts = "aod" if end == "bs" else "aoa", []
            for title, field_name in (("azimuth", name), ("elevation", f"{name}_el")):
                angle, std = getattr(path, f"{field_name}_deg"), getattr(path, f"{field_name}_std_deg")
                if angle is not None:
                    parts.append(
                        f"{title} {angle:+z.1f}°" + ("" if std is None else f" ±{max(std, 0.1):.1f}°")
                    )
            words.append(f"{', '.join(parts)} from the {end.upper()}")
        return "; ".join(words) or None

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints.

        Examples
        --------
        >>> import beamrig
        >>> beamrig.run().to_json()["slots"]
        540
        """
        return {
            "slots": self.slots,
            "training_snr_db": self.training_snr_db,
            "feedback_bits": self.feedback_bits,
            "report_bits": self.report_bits,
            "paths": list(map(_path, self.paths)),
            "detected": self.detected,
            "ambiguities": list(self.ambiguities),
            "bs_beam": self.bs_beam,
            "ms_beam": self.ms_beam,
            "loss_db": self.loss_db,
            "noise_db": self.noise_db,
            "power_dbm": self.power_dbm,
            "noise_floor_dbm": self.noise_floor_dbm,
            "rate_measured": self.rate_measured,
            "rate_true": self.rate_true,
            "rate_ideal": self.rate_ideal,
            **_by_subcarrier(self.subcarrier_rates),
            "samples_sha256": self.samples_sha256,
            "air_time_us": self.air_time_us,
            "air_time_partial": self.air_time_partial,
            "retaken_slots": self.retaken_slots,
            "streams": list(map(asdict, self.streams)),
            "true_paths": None if self.true_paths is None else list(map(_path, self.true_paths)),
            "snapshot": self.snapshot,
            "stages": list(map(turn_to_json, self.stages)),
            "warnings": list(self.warnings),
            "complete": self.complete,
        }


def mirrored_departures(result: Result) -> Result:
    """The result as `channel.convention = "hermitian"` reports it, or back again.

    A flat array's conjugate response is that of the direction opposite its boresight, so such a matrix's departures
    have the other sign. The matrix and the weights stay as they are.
    """

    def mirrored(found: Any) -> dict[str, Any]:
        angles = {name: getattr(found, name, None) for name in ("aod_deg", "aod_el_deg")}
        return {name: 0.0 - angle for name, angle in angles.items() if angle is not None}

    return replace(
        result,
        paths=tuple(replace(path, **mirrored(path)) for path in result.paths),
        stages=tuple(
            turn._replace(decision=turn.decision and turn.decision._replace(**mirrored(turn.decision)))
            for turn in result.stages
        ),
    )


def _by_subcarrier(rates: dict[str, Real] | None) -> dict[str, Any]:
    return {"subcarrier_rates": {name: column.tolist() for name, column in rates.items()}} if rates else {}


def _path(path: Path) -> dict[str, float | None]:
    """An elevation that was not measured is null; a deviation or a delay that is not known is left out."""
    return {key: value for key, value in asdict(path).items() if value is not None or key.endswith("_el_deg")}


def turn_to_json(turn: Turnaround) -> dict[str, Any]:
    sent, received = ("".join(map(str, bits)) for bits in (turn.sent, turn.received))
    decision = turn.decision._asdict() if turn.decision else {}
    return {"slots": turn.slots, "sent": sent, "received": received, "report": turn.report, **decision}
