"""The calibration plan: find a beam for the far end, survey this end, and judge the result."""

import math
from datetime import UTC, datetime

import numpy as np

from beamrig.antenna.calibration_file import Calibration, Element, layout
from beamrig.calibration.diagnostics import DB_PER_NEPER, Doubt, drift, multipath
from beamrig.calibration.fitting import Fit, coherent_fit
from beamrig.calibration.rig import Rig, phased
from beamrig.calibration.survey import Survey, aim, powers_fault
from beamrig_profiles import BeamrigError, DeviceError
from beamrig_profiles.arrays import Complex, Mask

_AIM, _ROUGH = math.radians(1.5), math.radians(15)  # uncertainties to go for; the rough one makes a beam
_NOTABLE, _WEAK, _USELESS = math.radians(1), math.radians(5), math.radians(20)
_POOR_FIT, _NO_FIT = 0.04, 0.2  # shares of the power; good shifters leave 0.01
_DEAD_DB = -20


def measure_errors(rig: Rig, angle_deg: float, coherent: bool) -> Calibration:
    """The errors of `rig.own`, which sees the far end at that angle."""
    survey = _surveyed(rig, coherent)
    fit = survey.until(_AIM)
    warnings = _judged(survey, fit)
    if coherent and not survey.coherent:
        warnings.append(
            "the carrier phase did not hold from slot to slot, so powers alone were used; if it drifts or jumps "
            "in training too, set training.coherent = false"
        )
    live = _live(fit)
    if not survey.coherent and live.sum() < 3:
        raise DeviceError(
            f"only {live.sum()} elements of {rig.own.profile.name} are heard, and powers alone cannot tell so few "
            "apart; check the array's supplies and cables"
        )
    echoes = multipath(survey, fit, live)
    changed = drift(survey, fit) if fit.phase_std < _WEAK else None  # half a weak survey makes no fit
    extra = _weighed([doubt for doubt in (echoes, changed) if doubt], warnings)
    direction = rig.own.ideal.steering(np.sin(np.radians([angle_deg])))[:, 0]
    elements = _elements(fit, fit.x / direction, live, extra)
    if not live.all():
        dead = ", ".join(map(str, np.flatnonzero(~live)))
        warnings.append(f"dead elements, counted from 0: {dead}; beams will be made without them")
    gain_std, phase_std = np.sqrt(
        np.mean([(e.gain_std_db**2, e.phase_std_deg**2) for e in elements if not e.dead], 0)
    )
    return Calibration(
        end=rig.end,
        profile=rig.own.profile.name,
        carrier_hz=rig.own.profile.carrier_hz,
        layout=layout(rig.own.profile),
        measured_at=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        angle_deg=angle_deg,
        method="coherent" if survey.coherent else "powers",
        slots=rig.sequencer.slots,
        power_db=round(rig.power_db, 2),
        gain_std_db=round(float(gain_std), 3),
        phase_std_deg=round(float(phase_std), 3),
        warnings=tuple(warnings),
        elements=elements,
    )


def _surveyed(rig: Rig, coherent: bool) -> Survey:
    """An uncalibrated far end has little gain. If the signal is weak, it is surveyed in turn for its full gain."""
    survey = Survey(rig, aim(rig), coherent)
    fit = survey.until(_ROUGH)
    hopeless = rig.far.elements == 1 or rig.far.errors is not None or powers_fault(rig.far.profile)
    if hopeless or fit.misfit or fit.phase_std < 2 * _AIM:
        return survey
    back = Survey(rig.reversed(), phased(rig.own.profile, -np.angle(fit.x)[None]), survey.coherent)
    return Survey(rig, phased(rig.far.profile, -np.angle(back.until(_ROUGH).x)[None]), back.coherent)


def _judged(survey: Survey, fit: Fit) -> list[str]:
    """Refuses a fit that is no use, and gives the warnings for a poor one."""
    name, warnings = survey.rig.own.profile.name, []
    if fit.misfit > _POOR_FIT:
        text = (
            f"the fit is poor: {min(fit.misfit, 1):.0%} of the power does not follow the codes as the profile of "
            f"{name} says; check its table of phase states, its settling time and that no amplifier compresses"
        )
        if (
            survey.coherent
            and coherent_fit(survey.probes.weights.conj(), survey.passes).misfit < fit.misfit / 4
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


def _weighed(doubts: list[Doubt], warnings: list[str]) -> float:
    """What the doubts add to the uncertainty. The notable ones join the warnings."""
    extra = math.hypot(*(doubt.std for doubt in doubts))
    texts = [doubt.text for doubt in doubts if doubt.std > _NOTABLE]
    if extra > _USELESS:
        raise BeamrigError(
            f"the fit is too poor to keep, at ±{math.degrees(extra):.0f}°: {'. Also, '.join(texts)}"
        )
    warnings += texts
    return extra


def _live(fit: Fit) -> Mask:
    """An element is dead if it is 20 dB down or lost in the noise, and surely weaker than the others."""
    sizes, margin = np.abs(fit.x), 3 * np.hypot(fit.along, fit.across)
    lost = sizes < np.maximum(10 ** (_DEAD_DB / 20) * fit.typical, margin)
    return np.asarray(~(lost & (sizes + margin < 0.7 * fit.typical)))


def _elements(fit: Fit, errors: Complex, live: Mask, extra: float) -> tuple[Element, ...]:
    """Scaled to a mean power of 1 and turned to a mean phase of 0, so that paths keep their gains."""
    scale = math.sqrt(np.mean(np.abs(errors[live]) ** 2))
    sizes = np.maximum(np.abs(errors), 1e-5 * scale)
    columns = (
        DB_PER_NEPER * np.log(sizes / scale),
        np.degrees(np.angle(errors * errors[live].sum().conjugate())),
        DB_PER_NEPER * np.hypot(fit.along, extra * scale) / sizes,
        np.minimum(np.degrees(np.hypot(fit.across, extra * scale) / sizes), 180),
    )
    return tuple(
        Element(
            element=n,
            gain_db=gain,
            phase_deg=phase,
            gain_std_db=along,
            phase_std_deg=across,
            dead=not live[n],
        )
        for n, (gain, phase, along, across) in enumerate((np.transpose(columns).round(3) + 0.0).tolist())
    )
