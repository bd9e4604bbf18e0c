"""Warnings about a channel that is read as it stands, but is hardly what its user meant."""

import math

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.channels import limits, link_budget
from beamrig.channels.kinds import RAY_TRACES
from beamrig.channels.readers.path_lists import PathLists
from beamrig.channels.source import ChannelSource, noise_width_hz
from beamrig.experiment.band import most_subcarriers
from beamrig_profiles.arrays import Complex

_PATH_LOSS_DB = -20  # a normalised file's mean gain lies above this; one metre at 28 GHz is −61 dB
_UNREAL_SNR_DB = 60  # at one antenna, which no link's budget reaches
_FAINT_DB = -30  # a path so far below its snapshot's strongest changes no beam, wherever its delay is put
_AS_WEAK = "rather than training.snr_db, which would leave the data as weak"
_TURN = "turn the array towards it with"


def explains_silence(warning: str) -> bool:
    """Whether one of these warnings names a reason why little or nothing of the channel is heard."""
    return _AS_WEAK in warning or _TURN in warning


def of_source(source: ChannelSource, data_snr_db: float) -> list[str]:
    """What holds for every trial."""
    read = source.stored.warnings if isinstance(source.stored, PathLists) else ()
    found = _scale_warning(source, data_snr_db), _coverage_warning(source)
    return [*read, *filter(None, found), *_facing_away(source)]


def _coverage_warning(source: ChannelSource) -> str | None:
    """Judged on a whole file, or on a model's first draw."""
    patterns = [array.pattern.source for array in (source.bs, source.ms) if array.pattern is not None]
    if not patterns or source.kind == "matrix":
        return None
    drawn = source.stored.paths if isinstance(source.stored, PathLists) else source.unscaled(0)
    assert isinstance(drawn, Paths)
    paths, powers = source.oriented(drawn), np.abs(drawn.gain) ** 2
    blocks = (
        paths.take(slice(first, first + limits.RAYS)) for first in range(0, len(paths) or 1, limits.RAYS)
    )
    covered = np.concatenate(
        [source.bs.covers(part.departures) & source.ms.covers(part.arrivals) for part in blocks]
    )
    if not powers[~covered].any():
        return None
    return (
        f"paths with {100 * powers[~covered].sum() / powers.sum():.2g}% of the channel's power lie outside "
        f"{' or '.join(dict.fromkeys(patterns))}, and are left out; give a pattern that covers them"
    )


def _scale_warning(source: ChannelSource, data_snr_db: float) -> str | None:
    """The path loss must be counted once: in the file with a budget, by the distance, or not at all."""
    if source.stored is None or not source.stored_gain or source.kind in (*RAY_TRACES, "log"):
        return None
    keys, gain_db = source.keys, 10 * math.log10(source.stored_gain)
    has_gain = f"channel.file has a mean gain of {gain_db:z.0f} dB"
    if source.lossless_snr is None:
        if max(gain_db, gain_db + data_snr_db) >= _PATH_LOSS_DB:
            return None
        snr_at_0_dbm = link_budget.lossless_snr(
            0, noise_width_hz(source.ms, source.band), keys.noise_figure_db
        )
        dbm = -gain_db - 10 * math.log10(snr_at_0_dbm)
        return (
            f"{has_gain}, which looks like path loss, and without a link budget every SNR is that much lower; "
            f"set channel.tx_power_dbm ({dbm:z.0f} gives a mean of 0 dB at one antenna) {_AS_WEAK}"
        )
    if keys.distance_m is not None and gain_db < _PATH_LOSS_DB:
        return (
            f"{has_gain}, which looks like path loss, and channel.distance_m adds it again; remove that key"
        )
    snr_db = gain_db + 10 * math.log10(source.lossless_snr)
    if keys.distance_m is None and gain_db >= _PATH_LOSS_DB and snr_db > _UNREAL_SNR_DB:
        return (
            f"{has_gain}, with no path loss, so channel.tx_power_dbm gives an SNR of {snr_db:.0f} dB at one "
            "antenna; set channel.distance_m, or remove the budget"
        )
    return None


def of_delays(source: ChannelSource, trial: int | None = None) -> list[str]:
    """Subcarriers B/K apart see a delay only modulo K/B. A file is judged on that trial's snapshot, or on all."""
    band, latest_s = source.band, source.keys.max_delay_ns * 1e-9
    if not band.wide:
        return []
    if isinstance(source.stored, PathLists):
        chosen = range(len(source.stored)) if trial is None else [source.snapshot(trial)]
        latest_s = max(_latest_s(source.stored[snapshot]) for snapshot in chosen)
    elif source.kind == "cdl":
        latest_s = _latest_s(source.unscaled(0))
    taps = round(latest_s * band.width_hz, 6)
    needed = (
        math.ceil(taps) if source.keys.max_delay_ns else math.floor(taps) + 1
    )  # a draw stays below its bound
    if needed <= band.subcarriers:
        return []
    remedy = f"set band.subcarriers = {needed} or more"
    if needed > (most := most_subcarriers(source.bs.profile, source.ms.profile)):
        remedy = (
            f"that needs {needed:,} subcarriers, past the limit of {most:,}, so lower band.width_hz to "
            f"{round((most - 1) / latest_s / 1e3)}e3 with band.subcarriers = {most}"
        )
    return [
        f"the channel has delays of up to {latest_s * 1e9:.4g} ns, and {band} tell them apart only up to "
        f"{band.max_delay_s * 1e9:.4g} ns, so longer ones are aliased and reported modulo that; {remedy}"
    ]


def _latest_s(paths: Paths | Complex) -> float:
    if not isinstance(paths, Paths) or not paths or paths.delay_s is None:
        return 0.0
    amplitudes = np.abs(paths.gain)
    return float(paths.delay_s[amplitudes >= amplitudes.max() * 10 ** (_FAINT_DB / 20)].max())


def snapshot_label(source: ChannelSource, trial: int) -> str | None:
    """Such as "snapshot 0 of 2"; None where there is no choice."""
    if source.stored is None or len(source.stored) == 1:
        return None
    return f"snapshot {source.snapshot(trial)} of {len(source.stored)}"


def of_snapshot(source: ChannelSource, trial: int, paths: Paths | None) -> list[str]:
    """What holds for this trial, with these true `paths`."""
    notes, label = [], snapshot_label(source, trial)
    if isinstance(source.stored, PathLists) and not paths:
        reached = np.flatnonzero(np.diff(source.stored.starts))
        remedy = f"set channel.index = {reached[0]}, the first that has some" if len(reached) else "check it"
        notes.append(f"channel.file has no paths in {label or 'its one snapshot'}; {remedy}")
    elif label and "index" not in source.keys.model_fields_set:
        taps = ". If that axis holds an impulse response's paths or taps, save their sum instead"
        taps += "; if subcarriers, set band.subcarriers" * (not source.band.wide)
        notes.append(
            f"this run saw only {label} in channel.file; choose one with channel.index, or sweep over all"
            + (taps if source.kind == "matrix" else "")
        )
    return notes


def _facing_away(source: ChannelSource) -> list[str]:
    """Scenes and CDL models have a frame of their own, in which an array left facing +x may have its back turned.

    This is judged on the first trial.
    """
    paths = source.unscaled(0)
    if not isinstance(paths, Paths) or not paths:
        return []
    notes, strongest = [], source.oriented(paths).listed()[0]
    for end, array, azimuth in (("bs", source.bs, strongest.aod_deg), ("ms", source.ms, strongest.aoa_deg)):
        key = f"{end}_orientation_deg"
        if abs(azimuth) > 90 and not array.isotropic and key not in source.keys.model_fields_set:
            notes.append(
                f"the channel's strongest path lies behind the {end.upper()}'s elements, at an azimuth of "
                f"{azimuth:.0f}°; {_TURN} channel.{key} = [{azimuth:.0f}, 0, 0]"
            )
    return notes
