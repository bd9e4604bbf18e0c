"""Reads a sweep's folder, finished or not."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from beamrig.experiment import Experiment
from beamrig.numerics.notebook import data_frame
from beamrig.sweep import frames, rows
from beamrig.sweep.grid import spelled
from beamrig.sweep.manifest import MANIFEST, read_manifest
from beamrig.sweep.summary import Summary, number, summarise
from beamrig_profiles import InputError
from beamrig_profiles.io.settings import validate

if TYPE_CHECKING:
    from pandas import DataFrame

_WHOLE = ("trial", "point", "seed")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A sweep's trials. `sweep["rate_true"]` is a column of trials.csv, in the order of point and then trial.

    Parameters
    ----------
    experiment, varied
        The experiment without the varied keys, and those keys.
    trials
        How many each point is to have.
    points
        A summary of each.
    columns : [row] each
        Results are floats, NaN where a cell is empty; `detected` is boolean, and `error` is "" for a good trial.
        A varied key's column holds numbers if all its values are, and otherwise text.

    Examples
    --------
    >>> from beamrig.sweep import sweep
    >>> _ = sweep(trials=2, out="seeds", vary={"seed": [7, 8]}, workers=1)
    >>> result = read_sweep("seeds")
    >>> result["rate_true"][result["seed"] == 8].shape
    (2,)
    """

    experiment: Experiment
    varied: tuple[str, ...]
    trials: int
    points: tuple[Summary, ...]
    columns: dict[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    @property
    def complete(self) -> bool:
        return all(point.trials >= self.trials for point in self.points)

    def to_frame(self, rows: Literal["trials", "points"] = "trials") -> "DataFrame":
        """A pandas DataFrame with a row for each trial, or with each point's means and 95% intervals.

        Examples
        --------
        >>> from beamrig.sweep import sweep
        >>> _ = sweep(trials=2, out="seeds", vary={"seed": [7, 8]}, workers=1)
        >>> len(read_sweep("seeds").to_frame()), read_sweep("seeds").to_frame("points")["seed"].tolist()
        (4, [7, 8])
        """
        if rows not in ("trials", "points"):
            raise InputError(f'to_frame({rows!r}) is refused; ask for "trials" or "points"')
        return data_frame(self.columns if rows == "trials" else frames.point_rows(self.points))

    def __repr__(self) -> str:
        return frames.as_text(self.points)

    def _repr_html_(self) -> str:
        return frames.as_html(self.points)


class Summaries(tuple[Summary, ...]):
    """What `sweep` gives: a tuple with a `Summary` of each point, which prints as a table.

    Attributes
    ----------
    warnings
        What casts doubt on the experiment's settings.

    Examples
    --------
    >>> from beamrig.sweep import sweep
    >>> low, high = sweep(trials=2, vary={"precoding.snr_db": [-10, 0]}, workers=1)
    >>> high.settings
    {'precoding.snr_db': 0}
    """

    warnings: tuple[str, ...] = ()
    _trials: Sweep | Path

    @classmethod
    def _of(cls, points: Iterable[Summary], trials: Sweep | Path, warnings: Iterable[str]) -> Self:
        """A folder is read only on demand, so that a long sweep's memory stays flat."""
        made = cls(points)
        made._trials, made.warnings = trials, tuple(warnings)
        return made

    def to_frame(self, rows: Literal["trials", "points"] = "trials") -> "DataFrame":
        """A pandas DataFrame with a row for each trial, or with each point's means and 95% intervals.

        Examples
        --------
        >>> from beamrig.sweep import sweep
        >>> sweep(trials=3, workers=1).to_frame()["slots"].tolist()
        [540.0, 540.0, 540.0]
        """
        if rows == "points":
            return data_frame(frames.point_rows(self))
        return (read_sweep(self._trials) if isinstance(self._trials, Path) else self._trials).to_frame(rows)

    def __repr__(self) -> str:
        return frames.as_text(self, self.warnings)

    def _repr_html_(self) -> str:
        return frames.as_html(self, self.warnings)


def read_sweep(folder: str | Path) -> Sweep:
    """The trials so far in the `folder` of a sweep. One that is running is not disturbed.

    Examples
    --------
    >>> from beamrig.sweep import sweep
    >>> _ = sweep(trials=2, out="reference", workers=1)
    >>> result = read_sweep("reference")
    >>> result.complete, result["trial"].tolist()
    (True, [0, 1])
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    varied = tuple(manifest.points[0].settings)
    whole = {name: array("q") for name in _WHOLE}
    texts: dict[str, list[str]] = {name: [] for name in rows.TEXTS}
    real = {name: array("d") for name in manifest.columns if name not in (*_WHOLE, *texts, *varied)}

    def keep(row: rows.Row) -> None:
        for name, integers in whole.items():
            integers.append(int(row.cells[name]))
        for name, floats in real.items():
            floats.append(number(row.cells[name]))
        for name, cells in texts.items():
            cells.append(row.cells[name])

    points = summarise(folder, manifest, keep)
    columns: dict[str, NDArray[Any]] = {name: np.array(values) for name, values in (whole | real).items()}
    columns |= {name: np.array(cells, dtype=object) for name, cells in texts.items()}
    columns["detected"] = columns["detected"] == 1
    for key in varied:
        values = [point.settings[key] for point in points]
        if all(isinstance(value, int | float) for value in values):
            columns[key] = np.array(values)[columns["point"]]
        else:
            columns[key] = np.array(list(map(spelled, values)), dtype=object)[columns["point"]]
    order = np.argsort(columns["point"], kind="stable")
    experiment = validate(Experiment, manifest.experiment, lambda key: str(folder / MANIFEST))
    ordered = {name: columns[name][order] for name in manifest.columns}
    return Sweep(experiment, varied, manifest.trials, points, ordered)
