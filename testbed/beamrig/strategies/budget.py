"""The slots and power of the strategies that fit paths to their samples, and what those refuse."""

import math
from typing import NamedTuple

from beamrig.antenna.array import AntennaArray
from beamrig.protocol.strategy import Setup
from beamrig_profiles import InputError, limits

INCOHERENT_SLOTS = 2048
"""Without a phase, repeated slots cannot be averaged, so each one costs memory and time."""

_MOST_WEIGHTS = 1 << 21  # in the RF matrices of the slots that differ
_MOST_BAND_SLOTS, _MOST_BAND_SAMPLES = (
    256,
    1 << 19,
)  # that differ, over a band: their fit takes up to some 400 MB


class Budget(NamedTuple):
    """Of the `slots`, so many are `distinct`, and the others repeat them. `power_db` is the mean over the slots."""

    slots: int
    distinct: int
    power_db: float


def budget_for(setup: Setup, distinct: int, collected_db: float) -> Budget:
    """Checks the settings. Unset, the power lets random beams collect `collected_db` of SNR from a mean path."""
    training, name = setup.training, setup.training.strategy
    slots = training.slots
    assert slots is not None  # each of these strategies declares a default
    weights = max(end.elements * end.chains for end in (setup.bs, setup.ms))
    distinct = min(slots, distinct, _MOST_WEIGHTS // weights, _most_fitted(setup))
    if training.aoa_grid_deg is not None and not setup.ms.view.axes:
        raise InputError(
            f"training.aoa_grid_deg: {setup.ms.profile.name} has one element, and cannot tell arrivals apart; "
            "remove the key, or use an array at the MS"
        )
    if not training.coherent:
        _check_incoherent(setup, slots)
    angles = setup.bs.view.axes + setup.ms.view.axes
    if training.coherent:
        fewest = max(math.ceil((2 + angles) / (2 * setup.ms.chains)), 1 + setup.bs.view.axes)
    else:
        fewest = max(math.ceil((1 + angles) / (2 * setup.ms.chains - 1)), 1 + setup.bs.view.axes)
    if slots < fewest:
        raise InputError(
            f"training.slots = {slots} gives {name} fewer samples than one path has unknowns on "
            f"{setup.bs.profile.name} and {setup.ms.profile.name}; use at least {fewest}"
        )
    if training.snr_db is not None:
        return Budget(slots, distinct, training.snr_db)
    power_db = collected_db - 10 * math.log10(setup.mean_gain * slots * setup.ms.chains)
    return Budget(slots, distinct, round(min(max(power_db, -limits.SNR_DB), limits.SNR_DB), 2))


def _most_fitted(setup: Setup) -> int:
    """How many slots that differ the estimator takes."""
    if not setup.band.wide:
        return INCOHERENT_SLOTS
    return min(_MOST_BAND_SLOTS, _MOST_BAND_SAMPLES // (setup.band.subcarriers * setup.ms.chains))


def _check_incoherent(setup: Setup, slots: int) -> None:
    most = min(_MOST_WEIGHTS // (setup.ms.elements * setup.ms.chains), _most_fitted(setup))
    if slots > most:
        raise InputError(
            f"training.slots = {slots:,} is past the limit of {most:,} for training.coherent = false on "
            f"{setup.ms.profile.name}{f' with {setup.band}' * setup.band.wide}; use fewer, with more power"
        )
    for end in (setup.bs, setup.ms):
        if _has_mirror_image(end):
            raise InputError(
                f"training.coherent = false: with one chain and 1-bit phases, {end.profile.name} gives the same "
                "power at an angle and at its mirror image; use more phase bits, lock the boards together, or "
                "narrow training.azimuth_deg to one side"
            )


def _has_mirror_image(array: AntennaArray) -> bool:
    """Whether all its weights are real, and it searches directions on both sides, which those give one power."""
    rf, view = array.profile.rf, array.view
    real = rf.chains == rf.phase_bits == 1 and rf.phase_states is None and array.errors is None
    if not (real and view.axes) or array.profile.array.element_patterns is not None:
        return False
    return bool(view.contains(view.coordinates(-view.directions(view.centre[None])))[0])
