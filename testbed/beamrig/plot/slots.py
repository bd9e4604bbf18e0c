"""What was sent and received, slot by slot and symbol by symbol."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from beamrig.plot.style import BLUE, INK, SKY
from beamrig_profiles.arrays import Complex, Real

_MOST_POINTS, _BINS = 3000, 1000


def slots_a_bin(slots: int) -> int:
    return 1 if slots <= _MOST_POINTS else -(-slots // _BINS)


def plot_powers(axes: Axes, power_db: Real, dots: bool = False) -> Axes:
    """The power [slot]. Many slots are binned with their extremes kept, so that one in a million still shows."""
    slots = len(power_db)
    firsts = np.arange(0, slots, slots_a_bin(slots))
    edges = np.append(firsts, slots) - 0.5
    if len(firsts) < slots:
        low, high = np.fmin.reduceat(power_db, firsts), np.fmax.reduceat(power_db, firsts)
        band: dict[str, Any] = {
            "color": SKY,
            "alpha": 0.6,
            "gid": "range",
            "label": "weakest to strongest slot",
        }
        axes.stairs(high, edges, baseline=low, fill=True, **band)
        mean = 10 * np.log10(np.add.reduceat(10 ** (power_db / 10), firsts) / np.diff(edges))
        axes.stairs(mean, edges, baseline=None, color=BLUE, label="mean power")
    elif dots:
        axes.plot(power_db, ".", color=BLUE, markersize=3.5 if slots > 100 else 7, gid="power")
    else:
        axes.stairs(power_db, edges, baseline=None, color=BLUE, linewidth=1.4, gid="power")
    axes.set_xlim(-0.5 - slots / 200, slots * 1.005 - 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return axes


def plot_constellation(axes: Axes, symbols: Complex, sent: Complex, colour: str = BLUE) -> Axes:
    """Equalised `symbols` [symbol], and crosses at the points that were `sent`."""
    reach = max(1.5, 1.04 * np.abs([symbols.real, symbols.imag]).max())
    axes.plot(
        symbols.real, symbols.imag, ".", color=colour, ms=3, mew=0, alpha=0.55, rasterized=True, gid="symbols"
    )
    axes.plot(sent.real, sent.imag, "+", color=INK, ms=7, mew=0.9)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="I (pilot amplitudes)", ylabel="Q (pilot amplitudes)")
    axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
    axes.grid()
    return axes
