"""From measurements to the paths that are reported: how many, with which carrier, how exact, and whether any."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from beamrig.antenna.paths import Path, Paths
from beamrig.estimation.angle_posterior import coherent_posterior
from beamrig.estimation.coherence import best_carrier, carrier_warnings, offset_hypotheses
from beamrig.estimation.detection import detection_threshold
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import (
    Priors,
    path_model,
    path_threshold,
    room_for_paths,
    select_order,
    with_path,
)
from beamrig.estimation.path_fit import PathFit, no_paths
from beamrig.estimation.uncertainty import angle_deviations, spurious_paths
from beamrig.protocol.strategy import Evidence

_GUESSES = 4  # at most
_FEWEST_WITH_GUESSES = 3  # paths: as many as a link usually has streams
_HOPELESS = 0.05  # beyond those, a guess needs this chance
_EVEN_ODDS = 3  # nats: a guess this far below the threshold is as likely there as not
_UNKNOWN_DEG = 90.0  # the deviation of a guess
_PLAIN_SIGNAL = 3  # times the noise's energy: a signal, even if no few paths explain it


@dataclass(frozen=True, eq=False)
class FittedPaths(Paths):
    """Only the first `sure` paths are listed. The others are what a stream with no path had best try."""

    sure: int = field(default=0, kw_only=True)

    def listed(self) -> tuple[Path, ...]:
        return self.take(slice(self.sure)).listed()


class PathEstimate(NamedTuple):
    """detected: whether the paths stand out from the noise, by `evidence`. warnings: of the carrier."""

    paths: FittedPaths
    detected: bool
    evidence: Evidence
    warnings: tuple[str, ...]


def estimate_paths(data: Measurements, priors: Priors, start: PathFit | None = None) -> PathEstimate:
    """The paths that best explain the measurements.

    Parameters
    ----------
    start
        The fit that an adaptive training has kept up to date, if its slots were aimed by one.
    """
    fit = best_fit(data, priors, start)
    detected, evidence = _detection(fit)
    warnings = carrier_warnings(fit) if priors.coherent and detected else ()
    return PathEstimate(_reported(fit, priors, adaptive=start is not None), detected, evidence, warnings)


def best_fit(data: Measurements, priors: Priors, start: PathFit | None = None) -> PathFit:
    """With the likeliest number of paths, and the likeliest kind of carrier."""
    model = path_model(data, priors.mean_gain, "locked" if priors.coherent else "free")
    fit = select_order(start or no_paths(data, model), priors.paths)
    return best_carrier(fit, priors.paths, _detection(fit)[0]) if priors.coherent else fit


def _detection(fit: PathFit) -> tuple[bool, Evidence]:
    """Holds the power that the fit explains against the most that so many paths would explain of noise."""
    data = fit.data
    offsets = offset_hypotheses(data.slots) if fit.model.carrier == "offset" else 1
    needed = detection_threshold(data.hypotheses * offsets)
    pooled = data.count // data.subcarriers if fit.model.carrier == "free" else 0
    evidence = Evidence(data.total - fit.cost, needed + (fit.paths - 1) * path_threshold(data), pooled)
    plain = evidence.passed and data.total > _PLAIN_SIGNAL * data.count
    return bool(plain or fit.significance(evidence.snr) > evidence.threshold), evidence


def _reported(fit: PathFit, priors: Priors, adaptive: bool) -> FittedPaths:
    data = fit.data
    sure = ~spurious_paths(fit)
    sure[0] |= not sure.any()
    guessed, chances = _with_guesses(fit, priors)
    order = [*np.argsort(~sure, kind="stable").tolist(), *range(fit.paths, guessed.paths)]
    gain, places = (guessed.gain * chances)[order], []
    coordinates = guessed.coordinates[order]
    for grid, fitted in zip((data.bs, data.ms), data.split(coordinates), strict=True):
        places.append(grid.reported(fitted))
        if np.abs(places[-1] - fitted).sum() > 1e-9:
            gain = gain * grid.equivalent_gain(fitted, places[-1])
    std_deg = np.full((guessed.paths, 2, 2), _UNKNOWN_DEG)
    std_deg[: fit.paths] = angle_deviations(fit, adaptive)
    return replace(
        FittedPaths.from_coordinates(data.bs.array, data.ms.array, places[0], places[1], gain),
        aod_std_deg=std_deg[order, 0] if data.bs.axes else None,
        aoa_std_deg=std_deg[order, 1] if data.ms.axes else None,
        delay_s=data.delays_s(coordinates),
        sure=int(sure.sum()),
    )


def _with_guesses(fit: PathFit, priors: Priors) -> tuple[PathFit, list[float]]:
    """With a few paths too weak to be sure of; and for every path, the chance that it is there."""
    data, chances = fit.data, [1.0] * fit.paths
    if min(data.bs.array.chains, data.chains) == 1:  # no stream is left without a path
        return fit, chances
    for _ in range(min(room_for_paths(fit), _GUESSES)):
        posterior = coherent_posterior(fit)
        enough = fit.paths >= max(priors.paths, _FEWEST_WITH_GUESSES)
        if enough and _chance(fit, posterior.top) < _HOPELESS:
            break
        peak = posterior.peak(clustered=True)
        grown = with_path(fit, peak, steps=0)  # a mere guess may not move the paths that are sure
        chances.append(_chance(grown, fit.cost - grown.cost, peak.log_prior))
        fit = grown
    return fit, chances


def _chance(fit: PathFit, saving: float, log_prior: float = 0.0) -> float:
    """That a path which saves so much is there."""
    log_odds = fit.significance(saving) + log_prior - path_threshold(fit.data) + _EVEN_ODDS
    return 1 / (1 + math.exp(min(-log_odds, 50)))
