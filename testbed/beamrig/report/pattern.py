"""The page of a beam pattern: measured against predicted, before and after calibration."""

from pathlib import Path

import numpy as np
from matplotlib.artist import Artist

from beamrig.calibration.pattern import Pattern, read_pattern
from beamrig.report.page import Headline, Page, Plot, Section, counted, number
from beamrig.report.style import BLUE, GREY, INK, PALE, RED, legend, new_figure

_DEPTH_DB = 45
_VERDICTS = {
    "matches": "as predicted",
    "mirrored": "mirrored",
    "order": "wrong element order",
    "elsewhere": "at another angle",
    "stale": "stale samples",
    "unexplained": "not as predicted",
}


def page(folder: Path) -> Page:
    pattern = read_pattern(folder)
    cuts, source = pattern.cuts, f"{number(pattern.angle_deg, '+g')}°"
    headlines = [Headline("Source", source, "from broadside, as given")]
    for cut in cuts:
        peak = f"peak at {number(cut.peak_deg, '+z.1f')}°"
        headlines.append(Headline(cut.title.capitalize(), _VERDICTS[cut.verdict], peak))
    if len(cuts) == 2:
        gained_db = max(cuts[1].measured_db) - max(cuts[0].measured_db)
        headlines.append(
            Headline("Calibration gains", f"{number(gained_db, '+z.1f')} dB", "from peak to peak")
        )
    # Before a calibration, a pattern that nothing explains is what one expects.
    faulty = [cut for cut in cuts if cut.verdict != "matches" and (cut is cuts[-1] or cut.explained_db)]
    return Page(
        f"Beam pattern of {pattern.profile}",
        f"The {pattern.end.upper()}'s beam, swept past a fixed source at {source} in {counted(pattern.slots, 'slot')}.",
        "",
        headlines,
        [f"{cut.title}, {cut.finding}" for cut in faulty],
        [
            Section("Measured against predicted", [_plot(pattern)]),
            Section("Keep in mind", [f"{note[:1].upper()}{note[1:]}." for note in pattern.notes]),
        ],
    )


def _plot(pattern: Pattern) -> Plot:
    figure, angles = new_figure(0.8 + 2.6 * len(pattern.cuts)), pattern.steered_deg
    panels = figure.subplots(len(pattern.cuts), squeeze=False, sharex=True)[:, 0]
    entries: dict[str, Artist] = {}
    for axes, cut in zip(panels, pattern.cuts, strict=True):
        (entries["measured"],) = axes.plot(angles, cut.measured_db, ".", color=BLUE, markersize=3.5, zorder=3)
        (entries["predicted"],) = axes.plot(angles, cut.predicted_db, color=GREY, linewidth=1)
        if cut.explained_db is not None:
            (entries["predicted with the mistake"],) = axes.plot(
                angles, cut.explained_db, "--", color=RED, linewidth=1
            )
        entries["source"] = axes.axvline(pattern.angle_deg, color=INK, linestyle=":", linewidth=1)
        if cut.noise_db > -_DEPTH_DB:
            entries["noise"] = axes.axhspan(-_DEPTH_DB, cut.noise_db, color=PALE, zorder=0)
        axes.set(
            xlim=(-90, 90), ylim=(-_DEPTH_DB, max(*cut.predicted_db, 0) + 3), xticks=np.arange(-90, 91, 15)
        )
        axes.set(title=f"{cut.title.capitalize()}: {_VERDICTS[cut.verdict]}", ylabel="received power (dB)")
        axes.grid()
    panels[-1].set_xlabel("angle that the beam is steered to (°)")
    legend(figure, [(artist, text) for text, artist in entries.items()])
    caption = (
        "The power from the fixed source as the beam is steered past it, over the highest measured. The prediction "
        "is for the loaded codes and a source at the given angle, scaled to the same total power."
    )
    return Plot("pattern", figure, caption)
