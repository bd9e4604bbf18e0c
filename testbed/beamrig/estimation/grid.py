"""The directions that an estimator considers at one end, and what it believes of them beforehand."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.protocol.strategy import Setup
from beamrig_profiles.arrays import Complex, Real

_MOST_POINTS = 2048
_EVEN_SHARE = 0.1  # of the prior, spread evenly over the grid


@dataclass(frozen=True, eq=False)
class AngleGrid:
    """A search grid of `sines`. `free` is false where paths lie on the grid itself, or for one element."""

    array: AntennaArray
    sines: Real
    free: bool

    @cached_property
    def width(self) -> float:
        return self.array.beamwidth

    @cached_property
    def centre(self) -> float:
        return float(self.array.positions.mean())

    @cached_property
    def slope(self) -> Complex:
        """[element, 1]: a steering vector times this is its derivative by the sine; zero unless `free`."""
        return np.asarray(2j * np.pi * self.free * (self.array.positions[:, None] - self.centre))

    @cached_property
    def curvature(self) -> float:
        """The share of its gain that a pencil beam loses is this times the squared error of its sine."""
        return float(np.mean(np.abs(self.slope) ** 2))

    @cached_property
    def responses(self) -> Complex:
        return self.steering(self.sines)

    @cached_property
    def prior(self) -> Real:
        """Even over a given grid. Otherwise even in angle, which crowds the sines towards endfire."""
        count = len(self.sines)
        if not self.free:
            return np.full(count, 1 / count)
        sines = self.folded(np.sin(np.pi * ((np.arange(64 * count) + 0.37) / (64 * count) - 0.5)))
        cells = np.rint((sines - self.sines[0]) * (count / self.array.span)).astype(np.int64)
        cells = cells % count if self.periodic else np.clip(cells, 0, count - 1)
        return (1 - _EVEN_SHARE) * np.bincount(cells, minlength=count) / len(cells) + _EVEN_SHARE / count

    @cached_property
    def periodic(self) -> bool:
        return self.array.period <= 2 + 1e-9

    def steering(self, sines: Real) -> Complex:
        """[element, direction], with phases taken at the array's centre, which keeps gains and angles apart."""
        return np.asarray(self.array.steering(sines) * np.exp(-2j * np.pi * self.centre * sines))

    def with_slopes(self, sines: Real) -> Complex:
        """[element, 2 × direction]: the steering vectors, and then their derivatives."""
        responses = self.steering(sines)
        return np.concatenate([responses, self.slope * responses], axis=1)

    def folded(self, sines: Real) -> Real:
        """The directions nearest to broadside that give the same responses."""
        period = self.array.period
        return (sines + period / 2) % period - period / 2 if self.periodic else sines

    def visible(self, sines: Real) -> Real:
        return sines if self.periodic else np.clip(sines, -1, 1)

    def around(self, sines: Real) -> Real:
        """[grid point, direction]: a bell with heavy tails round each direction, summing to 1."""
        bells = 1 / (1 + (self.folded(self.sines[:, None] - sines) / self.width) ** 2)
        return np.asarray(bells / bells.sum(axis=0))

    def near(self, sine: float) -> Real:
        """1 for the grid points that count as the same direction, else 0."""
        reach = 0.7 * self.width if self.free else 1e-9
        return (np.abs(self.folded(self.sines - sine)) <= reach).astype(np.float64)


def arrival_grid(setup: Setup) -> Real | None:
    """The sines of `training.aoa_grid_deg`."""
    grid = setup.training.aoa_grid_deg
    return None if grid is None else np.sin(np.radians(np.linspace(*grid)))


def angle_grids(setup: Setup) -> tuple[AngleGrid, AngleGrid]:
    """The BS's and the MS's. A given grid far finer than the beam is searched as a continuum."""
    grid = setup.training.aoa_grid_deg
    coarse = grid is not None and grid[2] <= min(8 * setup.ms.beamwidths, _MOST_POINTS)
    return _axis(setup.bs, None), _axis(setup.ms, grid if coarse else None)


@lru_cache(maxsize=8)
def _axis(array: AntennaArray, grid: tuple[float, float, int] | None) -> AngleGrid:
    if not array.span:
        return AngleGrid(array, np.zeros(1), free=False)
    if grid is not None:
        return AngleGrid(array, np.sin(np.radians(np.linspace(*grid))), free=False)
    points = min(max(5 * array.beamwidths // 2, 24), _MOST_POINTS)
    # No point lies at endfire itself, which λ/2 spacing cannot tell from its opposite.
    return AngleGrid(
        array, ((np.arange(points, dtype=np.float64) + 0.5) / points - 0.5) * array.span, free=True
    )
