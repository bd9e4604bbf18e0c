"""The calibration plan: find a beam for the far end, probe this end, and judge the result."""

import math
from datetime import UTC, datetime

import numpy as np

from beamrig.antenna.calibration_file import DEAD_DB, Calibration, Element, layout
from beamrig.antenna.directions import from_angles
from beamrig.calibration.analog_link import AnalogLink, nearest_beams, responses, without_element_pattern
from beamrig.calibration.diagnostics import DB_PER_NEPER, Disturbance, drift, multipath
from beamrig.calibration.fitting import ElementFit, coherent_fit
from beamrig.calibration.probing import ProbeSeries, best_far_beam, why_powers_fail
from beamrig_profiles import BeamrigError, DeviceError
from beamrig_profiles.arrays import Complex, Mask

_AIM, _ROUGH = math.radians(1.5), math.radians(15)  # uncertainties to go for; the rough one makes a beam
_NOTABLE, _WEAK = (
    math.radians(1),
    math.radians(5),
)  # warned of: what a disturbance adds, and what noise leaves
_USELESS = math.radians(20)  # errors of that size are left by no calibration worth keeping
_POOR_FIT, _NO_FIT = 0.04, 0.2  # fractions of the power; good shifters leave 0.01
_SURE_STDS = 3
_WEAKER = 0.7  # of a typical element's amplitude: one that may be above this is not called dead


def measure_errors(link: AnalogLink, angle_deg: float, elevation_deg: float, coherent: bool) -> Calibration:
    """The errors of `link.own`, which sees the far end at that azimuth and elevation."""
    series = _probed(link, coherent)
    fit = series.until(_AIM)
    warnings = _check_fit(series, fit)
    if coherent and not series.coherent:
        warnings.append(
            "the carrier phase did not hold from slot to slot, so powers alone were used; if it drifts or jumps "
            "in training too, set training.coherent = false"
        )
    array, source = without_element_pattern(link.own), from_angles(angle_deg, elevation_deg)
    errors, unseen = _errors(fit, responses(array, source)[:, 0])
    live = _live(errors)
    if not series.coherent and live.sum() < 3:
        raise DeviceError(
            f"only {live.sum()} elements of {link.own.profile.name} are heard, and powers alone cannot tell so few "
            "apart; check the array's supplies and cables"
        )
    reflections = multipath(series, fit, array, source, live & ~unseen)
    changed = drift(series, fit) if fit.phase_std < _WEAK else None  # half of weak passes make no fit
    extra = _added_std([disturbance for disturbance in (reflections, changed) if disturbance], warnings)
    elements = _elements(errors, live, extra)
    if unseen.any():
        warnings.append(
            f"elements {', '.join(map(str, np.flatnonzero(unseen)))} face away from the source, so their errors are "
            "not known and are taken as none; to find them, calibrate from another direction or with more power"
        )
    if not live.all():
        dead = ", ".join(map(str, np.flatnonzero(~live)))
        warnings.append(f"dead elements, counted from 0: {dead}; beams will be made without them")
    gain_std, phase_std = np.sqrt(
        np.mean(
            [(e.gain_std_db**2, e.phase_std_deg**2) for e in elements if not (e.dead or unseen[e.element])], 0
        )
    )
    return Calibration(
        end=link.end,
        profile=link.own.profile.name,
        carrier_hz=link.own.profile.carrier_hz,
        layout=layout(link.own.profile),
        measured_at=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        angle_deg=angle_deg,
        elevation_deg=elevation_deg,
        method="coherent" if series.coherent else "powers",
        slots=link.sequencer.slots,
        power_db=round(link.power_db, 2),
        gain_std_db=round(float(gain_std), 3),
        phase_std_deg=round(float(phase_std), 3),
        warnings=tuple(warnings),
        elements=elements,
    )


def _probed(link: AnalogLink, coherent: bool) -> ProbeSeries:
    """An uncalibrated far end has little gain. If the signal is weak, it is probed in turn for its full gain."""
    series = ProbeSeries(link, best_far_beam(link), coherent)
    fit = series.until(_ROUGH)
    hopeless = link.far.elements == 1 or link.far.errors is not None or why_powers_fail(link.far.profile)
    if hopeless or fit.misfit or fit.phase_std < 2 * _AIM:
        return series
    back = ProbeSeries(
        link.reversed(), nearest_beams(link.own.profile, -np.angle(fit.x)[None]), series.coherent
    )
    return ProbeSeries(
        link, nearest_beams(link.far.profile, -np.angle(back.until(_ROUGH).x)[None]), back.coherent
    )


def _check_fit(series: ProbeSeries, fit: ElementFit) -> list[str]:
    """Refuses a fit that is no use, and gives the warnings for a poor one."""
    name, warnings = series.link.own.profile.name, []
    if fit.misfit > _POOR_FIT:
        text = (
            f"the fit is poor: {min(fit.misfit, 1):.0%} of the power does not follow the codes as the profile of "
            f"{name} says; check its table of phase states, its settling time and that no amplifier compresses"
        )
        if (
            series.coherent
            and coherent_fit(series.probes.weights.conj(), series.passes).misfit < fit.misfit / 4
        ):
            raise BeamrigError(
                f"the phase sign is mirrored: the codes of {name} turn the phase the other way than its profile "
                "says, or I and Q are swapped; correct the profile or the firmware, and calibrate again"
            )
        if fit.misfit > _NO_FIT:
            raise BeamrigError(text)
        warnings.append(text)
    elif fit.phase_std > _WEAK:
        text = (
            f"the signal is too weak or unsteady for phases better than ±{math.degrees(fit.phase_std):.0f}°; "
            "raise training.snr_db, or bring the two ends closer"
        )
        if fit.phase_std > _ROUGH:
            raise DeviceError(text)
        warnings.append(text)
    return warnings


def _added_std(disturbances: list[Disturbance], warnings: list[str]) -> float:
    """What the disturbances add to the uncertainty. The notable ones join the warnings."""
    extra = math.hypot(*(disturbance.std for disturbance in disturbances))
    texts = [disturbance.text for disturbance in disturbances if disturbance.std > _NOTABLE]
    if extra > _USELESS:
        raise BeamrigError(
            f"the fit is too poor to keep, at ±{math.degrees(extra):.0f}°: {'. Also, '.join(texts)}"
        )
    warnings += texts
    return extra


def _errors(fit: ElementFit, expected: Complex) -> tuple[ElementFit, Mask]:
    """The fit over the `expected` responses [element], and the elements that those leave too weak to measure.

    Only measured responses have such elements. They are given the others' mean error, with no certainty.
    """
    weights = np.abs(expected) / np.sqrt(np.mean(np.abs(expected) ** 2))
    unseen = (weights < _WEAKER) & (fit.tangential_std > _ROUGH * fit.typical * weights)
    expected = np.where(unseen, 1, expected)
    x, radial, tangential = (
        fit.x / expected,
        fit.radial_std / abs(expected),
        fit.tangential_std / abs(expected),
    )
    x[unseen] = np.sqrt(np.mean(np.abs(x[~unseen]) ** 2)) * np.exp(1j * np.angle(x[~unseen].sum()))
    radial[unseen], tangential[unseen] = np.abs(x[unseen]), np.pi * np.abs(x[unseen])
    return fit._replace(x=x, radial_std=radial, tangential_std=tangential), unseen


def _live(fit: ElementFit) -> Mask:
    """An element is dead if it is 20 dB down or lost in the noise, and surely weaker than the others."""
    magnitudes, margin = np.abs(fit.x), _SURE_STDS * np.hypot(fit.radial_std, fit.tangential_std)
    lost = magnitudes < np.maximum(10 ** (DEAD_DB / 20) * fit.typical, margin)
    return np.asarray(~(lost & (magnitudes + margin < _WEAKER * fit.typical)))


def _elements(fit: ElementFit, live: Mask, extra: float) -> tuple[Element, ...]:
    """Scaled to a mean power of 1 and turned to a mean phase of 0, so that paths keep their gains."""
    errors = fit.x
    scale = math.sqrt(np.mean(np.abs(errors[live]) ** 2))
    magnitudes = np.maximum(np.abs(errors), 1e-5 * scale)
    columns = (
        DB_PER_NEPER * np.log(magnitudes / scale),
        np.degrees(np.angle(errors * errors[live].sum().conjugate())),
        DB_PER_NEPER * np.hypot(fit.radial_std, extra * scale) / magnitudes,
        np.minimum(np.degrees(np.hypot(fit.tangential_std, extra * scale) / magnitudes), 180),
    )
    return tuple(
        Element(
            element=n,
            gain_db=gain,
            phase_deg=phase,
            gain_std_db=gain_std,
            phase_std_deg=phase_std,
            dead=not live[n],
        )
        for n, (gain, phase, gain_std, phase_std) in enumerate(
            (np.transpose(columns).round(3) + 0.0).tolist()
        )
    )
