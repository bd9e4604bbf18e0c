"""The report of a timing check: the verdict, where the time goes, and the timeline."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from beamrig.link.plan import Plan
from beamrig.plot.style import BLUE, INK, RED, add_legend, new_figure, styled
from beamrig.report import KINDS, figures
from beamrig.report.page import Page, save, settings_rows
from beamrig.timing.analysis import Fields, TimingAnalysis
from beamrig.timing.rules import PARTS
from beamrig_profiles import InputError


def write_report(folder: Path, plan: Plan, analysis: TimingAnalysis, printed: str) -> Path:
    """A check stores nothing else, so its page is written at once."""
    if any((folder / marker).exists() for marker in KINDS):
        raise InputError(f"{folder} holds other results, whose report this would replace; give a new folder")
    with styled():
        return save(folder, _page(plan, analysis, printed))


def _page(plan: Plan, analysis: TimingAnalysis, printed: str) -> Page:
    """`printed` is the command's own summary, which has every figure and every assumption."""
    fields = analysis.fields
    values = {
        "plan": plan,
        "fields": fields,
        "duration": lambda us: EngFormatter("s", places=2)(us / 1e6),
        "tightest": max(
            fields["checks"], key=lambda c: c["needed_us"] / max(c["allowed_us"], 1e-3), default=None
        ),
        "parts": _parts_figure(fields) if fields["air_time_us"] else None,
        "timeline": figures.timeline(analysis.timeline)
        if analysis.timeline.total and fields["slots"]
        else None,
        "printed": printed,
        "settings": settings_rows(plan.experiment, training=plan.training, also=("timing",)),
    }
    return Page("timing.html", values)


def _parts_figure(fields: Fields) -> Figure:
    parts = {PARTS.get(name, name): us / 1e6 for name, us in fields["parts_us"].items() if us}
    bars = dict(sorted(parts.items(), key=lambda part: part[1])) | {"in all": fields["air_time_us"] / 1e6}
    figure = new_figure(1.1 + 0.3 * len(bars))
    axes = figure.subplots()
    drawn = axes.barh(list(bars), list(bars.values()), color=[BLUE] * len(parts) + [INK])
    axes.bar_label(drawn, fmt=EngFormatter("s", places=1), padding=3, size=9)
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.margins(x=0.12)
    whole = [
        check
        for check in fields["checks"]
        if check["rule"] in ("training", "interval", "coherence", "beam_dwell")
    ]
    if not whole:
        return figure
    limit = min(whole, key=lambda check: check["allowed_us"])
    axes.axvline(
        limit["allowed_us"] / 1e6, color=RED, linestyle="--", label=f"allowed by the rule {limit['rule']}"
    )
    return add_legend(figure)
