"""The beam-pattern plan, which sweeps the beam past a fixed source."""

import math

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.calibration_file import Calibration, ErrorTable
from beamrig.antenna.directions import Directions, from_angles
from beamrig.antenna.field_of_view import mesh
from beamrig.calibration.analog_link import AnalogBeams, AnalogLink, steered_beams, without_element_pattern
from beamrig.calibration.faults import Angles, Scan, blind, explain, written
from beamrig.calibration.pattern_file import Cut, Pattern
from beamrig.calibration.probing import best_far_beam
from beamrig.calibration.repeats import follows_beam, no_signal_error, noise_power, scatter
from beamrig_profiles.arrays import Real

_FLOOR_DB = -80
_MOST_PASSES = 16
_QUIET = 0.01  # the noise's fraction of a pattern's power at which no more passes are taken
_QUIET_PEAK = 2e-4  # and of its peak's, which leaves a first sidelobe good to about 0.4 dB
_SLOTS_FOR_QUIET, _SLOTS_FOR_PEAK = 15_000, 1500  # a longer scan is not doubled for those aims
_NULL_NOISE = 0.4  # of σ²/√passes: what taking the noise floor off leaves behind in the nulls
_STEPS_A_BEAMWIDTH = 4
_COARSEST_DEG = (1, 7.5)  # the step of a scan over one angle, and over two
_MOST_BEAMS, _MOST_WEIGHTS = 15_000, 1 << 22  # of one scan; the second counts beams × elements


def sweep_pattern(
    link: AnalogLink, angle_deg: float, elevation_deg: float, calibration: Calibration | ErrorTable | None
) -> Pattern:
    """Steers `link.own` over all that it tells apart, as it is and then with the calibration, past a source."""
    array, source = without_element_pattern(link.own), (angle_deg, elevation_deg)
    ticks, far = _ticks(array, source), best_far_beam(link)
    scans, notes = [_scanned(link, far, array, ticks, None)], []
    aside = " in both azimuth and elevation" * (array.view.axes == 2)
    if hidden := blind(array, source, None):
        notes.append(
            f"a source at or near broadside{aside and ' in azimuth or in elevation'} cannot show a mirrored sign or "
            f"a wrong element order; measure again with it about 20° to one side{aside}"
        )
    if calibration is not None:
        made_at = None
        if isinstance(calibration, Calibration):
            angles = calibration.angle_deg, calibration.elevation_deg
            made_at = from_angles(*angles)
            if hidden := blind(array, source, made_at):
                notes.append(
                    "calibrating at one angle hides a mirrored sign or a wrong element order at that angle, and "
                    f"this calibration was made at {written(angles, '+g', len(ticks[1]) > 1)}; measure again with "
                    f"the source 20° from there{aside}"
                )
        scans.append(_scanned(link, far, antenna_array(array.profile, calibration.errors), ticks, made_at))
    top = max(float(scan.magnitudes.max()) for scan in scans)
    cuts = [_cut(scans[-1], source, top, False, hidden)]
    if calibration is not None:
        cuts.insert(0, _cut(scans[0], source, top, cuts[0].verdict == "matches", hidden))
    azimuths, elevations = (mesh(ticks).T.round(4) + 0.0).tolist()
    return Pattern(
        end=link.end,
        profile=array.profile.name,
        angle_deg=angle_deg,
        elevation_deg=elevation_deg,
        slots=link.sequencer.slots,
        notes=tuple(notes),
        steered_deg=tuple(azimuths),
        steered_elevation_deg=tuple(elevations),
        cuts=tuple(cuts),
    )


def _ticks(array: AntennaArray, source: Angles) -> tuple[Real, Real]:
    """The azimuths and elevations to steer to. An array that tells one angle is swept in it, through the source."""
    view, ticks = array.view, [np.array([angle]) for angle in source]
    upright = view.basis is not None and abs(view.basis[0, 2]) > abs(view.basis[0, 1])
    most = min(_MOST_BEAMS, _MOST_WEIGHTS / array.elements) ** (1 / view.axes)
    for axis in range(view.axes):
        low, high = np.degrees([view.low[axis], view.high[axis]]) if view.basis is None else (-90, 90)
        if axis and array.pattern is None:
            low = -90  # the view of a level array leaves out the mirror image below it
        step = min(math.degrees(view.beamwidth[axis]) / _STEPS_A_BEAMWIDTH, _COARSEST_DEG[view.axes - 1])
        steps = 2 * math.ceil(min(round((high - low) / step, 6), most) / 2)
        ticks[axis + (upright and view.axes == 1)] = np.linspace(low, high, steps + 1)
    return ticks[0], ticks[1]


def _scanned(
    link: AnalogLink,
    far: AnalogBeams,
    array: AntennaArray,
    ticks: tuple[Real, Real],
    made_at: Directions | None,
) -> Scan:
    """Every pass has the same random order, so that stale samples show as such, and not as a small squint."""
    beams = steered_beams(array, from_angles(*mesh(ticks).T))
    order, passes = link.random_order(beams.size), np.empty((0, beams.size), dtype=np.complex128)
    while True:
        passes = np.concatenate([passes, *(link.sweep(beams, far, order).T for _ in range(len(passes) or 2))])
        heard, last = follows_beam(np.abs(passes)), len(passes) >= _MOST_PASSES
        if heard:
            floor = noise_power(passes)
            magnitudes = np.sqrt(np.maximum(np.mean(np.abs(passes) ** 2, axis=0) - floor, 0))
            variance = scatter(np.abs(passes)) / len(passes) + _NULL_NOISE * floor / math.sqrt(len(passes))
            noise = variance / float(np.mean(magnitudes**2))
            quiet = noise < _QUIET or passes.size > _SLOTS_FOR_QUIET
            precise = variance < _QUIET_PEAK * magnitudes.max() ** 2 or passes.size > _SLOTS_FOR_PEAK
            if last or (quiet and precise):
                return Scan(array, beams.weights, ticks, order, magnitudes, noise, made_at)
        elif last:
            raise no_signal_error(passes, link.end, array.profile.name)


def _cut(scan: Scan, source: Angles, top: float, mended: bool, hidden: bool) -> Cut:
    def levels(magnitudes: Real) -> tuple[float, ...]:
        relative = np.maximum(scan.scaled(magnitudes) / top, 10 ** (_FLOOR_DB / 20))
        return tuple((20 * np.log10(relative)).round(2).tolist())

    predicted = scan.predicted(scan.array.view.coordinates(from_angles(*source)))[:, 0]
    measured, expected = scan.lobes(scan.magnitudes, source), scan.lobes(predicted, source)
    # A lobe that is lopsided, or cut off by the scan's end, has its middle off its peak, and as far as predicted.
    same_lobe = measured.main_lobe[expected.top]
    shifted = measured.peak_deg - (expected.peak_deg - source) * same_lobe
    azimuth, elevation = np.clip(shifted, *np.transpose([each[[0, -1]] for each in scan.ticks])).tolist()
    found, deviation = explain(scan, source, (azimuth, elevation), mended, hidden)
    apart = np.linalg.norm(from_angles(azimuth, elevation) - from_angles(*source))
    figures = {
        "peak_elevation_deg": elevation if len(scan.ticks[1]) > 1 else None,
        "pointing_error_deg": math.degrees(2 * math.asin(min(float(apart) / 2, 1))),
        "sidelobe_error_db": deviation.sidelobe_error_db,
        "null_shift_deg": deviation.null_shift_deg,
    }
    for start, lobes in (("", measured), ("predicted_", expected)):
        figures[f"{start}beamwidth_deg"] = lobes.beamwidth_deg(0)
        figures[f"{start}elevation_beamwidth_deg"] = lobes.beamwidth_deg(1)
        figures[f"{start}peak_sidelobe_db"] = lobes.peak_sidelobe_db
    noise = scan.noise * float(np.mean(scan.magnitudes**2)) / top**2
    return Cut(
        calibrated=scan.array.errors is not None,
        verdict=found.verdict,
        finding=found.text,
        peak_deg=round(azimuth, 2),
        misfit=round(deviation.misfit, 4),
        noise_db=round(10 * math.log10(max(noise, 10 ** (_FLOOR_DB / 10))), 2),
        measured_db=levels(scan.magnitudes),
        predicted_db=levels(predicted),
        explained_db=None if found.verdict in ("matches", "unexplained") else levels(found.magnitudes),
        **{name: round(value, 2) for name, value in figures.items() if value is not None},
    )
