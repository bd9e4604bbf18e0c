"""The beam-pattern plan, which sweeps the beam past a fixed source, and its stored result."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.calibration_file import Calibration, ErrorTable, read_stored
from beamrig.calibration.faults import Explanation, Seen, Verdict, blind, explain
from beamrig.calibration.repeats import follows_beam, noise_power, scatter, silence
from beamrig.calibration.rig import Bank, Rig, steered
from beamrig.calibration.survey import aim
from beamrig.experiment import EndName
from beamrig_profiles.arrays import Real
from beamrig_profiles.io.settings import Section

FORMAT = 1
FILE = "pattern.json"
_FLOOR_DB = -80
_MOST_PASSES = 16
_QUIET = 0.01  # the noise's share of a pattern's power at which no more passes are taken

Degrees = Annotated[float, Field(ge=-90, le=90)]
Levels = tuple[Annotated[float, Field(ge=-1000, le=1000)], ...]


class Cut(Section):
    """One sweep. Levels are in dB over the highest measured in any sweep, with one for each steering angle.

    predicted_db is scaled to the measured total power; so is explained_db, the pattern of the mistake
    that `verdict` names, if it names one.
    """

    calibrated: bool
    verdict: Verdict
    finding: str
    peak_deg: Degrees
    noise_db: float
    measured_db: Levels
    predicted_db: Levels
    explained_db: Levels | None = None

    @property
    def title(self) -> str:
        return "with calibration" if self.calibrated else "without calibration"


class Pattern(Section):
    """What `measure_pattern` found. `notes` say what this measurement could not have shown."""

    kind: Literal["beamrig pattern"] = "beamrig pattern"
    format: Literal[1] = 1
    end: EndName
    profile: str
    angle_deg: Degrees
    slots: int
    notes: tuple[str, ...]
    steered_deg: tuple[Degrees, ...] = Field(min_length=2)
    cuts: tuple[Cut, ...] = Field(min_length=1, max_length=2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        curves = [c for cut in self.cuts for c in (cut.measured_db, cut.predicted_db, cut.explained_db)]
        if any(curve is not None and len(curve) != len(self.steered_deg) for curve in curves):
            raise ValueError("cuts must have a level for each of steered_deg; measure the pattern again")
        return self


def read_pattern(folder: Path) -> Pattern:
    return read_stored(folder / FILE, Pattern, FORMAT, "pattern")


def sweep_pattern(rig: Rig, angle_deg: float, calibration: Calibration | ErrorTable | None) -> Pattern:
    """Steers `rig.own` from −90° to 90°, as it is and then with the calibration, past a source at that angle."""
    half = min(max(math.ceil(6 * np.ptp(rig.own.positions)), 90), 2048)  # four points to a beamwidth
    angles = np.linspace(-90, 90, 2 * half + 1)
    far, sines = aim(rig), np.sin(np.radians(angles))
    sweeps, notes = [_swept(rig, far, rig.own, sines, 0.0)], []
    if blind(rig.own, angle_deg, 0):
        notes.append(
            "a source at or near broadside cannot show a mirrored sign or a wrong element order; measure again "
            "with it about 20° to one side"
        )
    if calibration is None:
        found = [explain(sweeps[0], angle_deg)]
    else:
        made_deg = calibration.angle_deg if isinstance(calibration, Calibration) else 0
        anchor = math.sin(math.radians(made_deg))
        sweeps.append(_swept(rig, far, antenna_array(rig.own.profile, calibration.errors), sines, anchor))
        after, hidden = explain(sweeps[1], angle_deg), blind(rig.own, angle_deg, anchor)
        found = [explain(sweeps[0], angle_deg, mended=after.verdict == "matches" and not hidden), after]
        if hidden:
            notes.append(
                "calibrating at one angle hides a mirrored sign or a wrong element order at that angle, and this "
                f"calibration was made at {made_deg:+g}°; measure again with the source 20° from there"
            )
    top = max(float(seen.sizes.max()) for seen in sweeps)
    return Pattern(
        end=rig.end,
        profile=rig.own.profile.name,
        angle_deg=angle_deg,
        slots=rig.sequencer.slots,
        notes=tuple(notes),
        steered_deg=tuple(angles.round(4).tolist()),
        cuts=tuple(_cut(*pair, angle_deg, top) for pair in zip(sweeps, found, strict=True)),
    )


def _swept(rig: Rig, far: Bank, array: AntennaArray, sines: Real, anchor: float) -> Seen:
    """Every pass has the same random order, so that stale samples show as such, and not as a small squint."""
    beams, order = steered(array, sines), rig.shuffled(len(sines))
    passes = np.empty((0, len(sines)), dtype=np.complex128)
    while True:
        passes = np.concatenate([passes, *(rig.sweep(beams, far, order).T for _ in range(len(passes) or 2))])
        heard, last = follows_beam(np.abs(passes)), len(passes) >= _MOST_PASSES
        if heard:
            sizes = np.sqrt(np.maximum(np.mean(np.abs(passes) ** 2, axis=0) - noise_power(passes), 0))
            # The second term is what the floor leaves behind in the nulls.
            blur = scatter(np.abs(passes)) / len(passes) + 0.4 * noise_power(passes) / math.sqrt(len(passes))
            noise = blur / float(np.mean(sizes**2))
            if last or noise < _QUIET:
                return Seen(array, beams.weights, sines, order, sizes, noise, anchor)
        elif last:
            raise silence(passes, rig.end, array.profile.name)


def _cut(seen: Seen, found: Explanation, angle_deg: float, top: float) -> Cut:
    def levels(sizes: Real) -> tuple[float, ...]:
        scaled = sizes * (np.linalg.norm(seen.sizes) / (np.linalg.norm(sizes) + 1e-100) / top)
        return tuple((20 * np.log10(np.maximum(scaled, 10 ** (_FLOOR_DB / 20)))).round(2).tolist())

    predicted = seen.fields(seen.array.positions, np.sin(np.radians([angle_deg])))[:, 0]
    noise = seen.noise * float(np.mean(seen.sizes**2)) / top**2
    return Cut(
        calibrated=seen.array.errors is not None,
        verdict=found.verdict,
        finding=found.text,
        peak_deg=round(seen.peak_deg(angle_deg), 2),
        noise_db=round(max(10 * math.log10(noise + 1e-100), _FLOOR_DB), 2),
        measured_db=levels(seen.sizes),
        predicted_db=levels(predicted),
        explained_db=None if found.verdict in ("matches", "unexplained") else levels(found.sizes),
    )
