"""The paper's figures: python tools/figures.py [NAME ...] [--out DIR] [--trials N] [--workers N]

Each is drawn from a sweep of the experiment tools/figures/NAME.toml over the keys in tools/figures/figures.toml.
Edit either and run this again: sweeps that are unchanged are not repeated. The numbers behind each figure are printed.
"""

import argparse
import hashlib
import sys
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.progress import Progress

from beamrig import BeamrigError, load_experiment
from beamrig.experiment import changed
from beamrig.link.plan import prepare
from beamrig.strategies.hierarchical.scheme import scheme
from beamrig.sweep import read_sweep, sweep
from beamrig.theory import theorem_bound, union_bound

FILES = Path(__file__).with_suffix("")
DESIGNS = ("paper", "flat")
RATE = "rate (bit/s/Hz)"


def panels(count, rows=1):
    figure = Figure(
        figsize=(min(4.6 * count + 1, 11), 3.8 if rows == 1 else 2.7 * rows), layout="constrained"
    )
    axes = figure.subplots(rows, count, sharey=True, squeeze=False)
    for axis in axes.flat:
        axis.grid(alpha=0.3)
    return figure, axes if rows > 1 else axes[0]


def groups(result, points, *keys):
    """The points by their values of those keys, whether varied or set in the experiment."""
    found = {}
    for point in points:
        found.setdefault(tuple(value(result, point, key) for key in keys), []).append(point)
    return found


def value(result, point, key):
    table, name = key.split(".")
    return getattr(getattr(changed(result.experiment, point.settings), table), name)


def curve(axis, x, points, label, **style):
    """Mean rates with their 95% intervals."""
    rates = [point.means["rate_true"] for point in points]
    (line,) = axis.plot(x, rates, label=label, **{"marker": "o", "markersize": 3, **style})
    axis.fill_between(
        x, *np.array([point.rate_interval for point in points]).T, color=line.get_color(), alpha=0.12
    )


def show(label, point):
    (low, high), means = point.share_interval, point.means
    share = f"share {point.share:.3f} ±{(high - low) / 2:.3f}"
    print(f"  {label:52}{means['slots']:6.0f} slots  rate {means['rate_true']:5.2f}  {share}")


def patterns(experiment, recipe):
    sines = np.linspace(-1, 1, 1001)
    views = [[(design, level, experiment.bs.rf_chains) for level in recipe["levels"]] for design in DESIGNS]
    views.append([("paper", recipe["levels"][-1], chains) for chains in recipe["chains"]])
    figure, axes = panels(max(map(len, views)), rows=len(views))
    for row, view in zip(axes, views, strict=True):
        for axis, (design, level, chains) in zip(row, view, strict=False):
            plan = prepare(changed(experiment, {"bs.rf_chains": chains, "training.beam_design": design}))
            book = scheme(plan.setup()).bs
            gains = (
                np.abs(plan.bs.shapes(book.beams).weights[book.level == level] @ plan.bs.steering(sines)) ** 2
            )
            shown = gains[len(gains) // 2 :][:1] if view is views[-1] else gains
            axis.plot(sines, 10 * np.log10(shown.T + 1e-6), linewidth=1)
            axis.set(
                title=f"{design}: level {level}, {plan.bs.chains} chains",
                xlabel="sin(angle)",
                xlim=(-1, 1),
                ylim=(-15, 15),
            )
        row[0].set_ylabel("gain (dB)")
    return figure


def snr(result):
    by_paths = groups(result, result.points, "training.paths")
    figure, axes = panels(len(by_paths))
    for axis, ((paths,), among) in zip(axes, by_paths.items(), strict=True):
        keys = "training.strategy", "training.branching", "training.resolution"
        for (strategy, branching, resolution), points in groups(result, among, *keys).items():
            x = [value(result, point, "precoding.snr_db") for point in points]
            label = f"{f'K={branching}' if strategy == 'hierarchical' else strategy}, N={resolution}"
            curve(axis, x, points, label, **({} if strategy == "hierarchical" else {"color": "black"}))
            show(f"L_d={paths}, {label}, {x[-1]:g} dB", points[-1])
        axis.plot(x, [point.means["rate_ideal"] for point in points], "k:", label="unconstrained SVD")
        axis.set(title=f"$L_d$ = {paths}", xlabel="data SNR (dB)")
        axis.legend(loc="upper left", fontsize=8)
    axes[0].set_ylabel(RATE)
    return figure


def steps(result):
    figure, (axis,) = panels(1)
    keys = "training.strategy", "training.beam_design", "training.receive"
    for (strategy, design, receive), points in groups(result, result.points, *keys).items():
        label = f"{f'{design} beams' if strategy == 'hierarchical' else strategy}, {receive}"
        slots = [point.means["slots"] for point in points]
        curve(axis, slots, points, label)
        for x, point in zip(slots, points, strict=True):
            resolution = value(result, point, "training.resolution")
            if resolution < 192 and design == "paper":  # the finer ones lie too close together
                place = x, point.means["rate_true"]
                axis.annotate(resolution, place, (4, -7), textcoords="offset points", size=7)
            show(f"{label}, N={resolution}", point)
    means = result.points[-1].means
    for name, label, style in (
        ("known", "hybrid, known channel", "--"),
        ("analog", "analog only, known channel", ":"),
    ):
        if f"rate_{name}" in means:
            axis.axhline(means[f"rate_{name}"], color="black", linestyle=style, linewidth=1, label=label)
            print(f"  {label}: rate {means[f'rate_{name}']:.2f} of {means['rate_ideal']:.2f}")
    axis.set(xscale="log", xlabel="training slots (N, as marked, doubles from point to point)", ylabel=RATE)
    axis.legend(fontsize=8)
    return figure


def grid(result):
    figure, (axis,) = panels(1)
    trees = groups(result, result.points, "training.paths", "training.branching", "training.resolution")
    for number, ((paths, branching, resolution), among) in enumerate(trees.items()):
        for (on_grid,), points in groups(result, among, "channel.on_grid").items():
            x = [value(result, point, "precoding.snr_db") for point in points]
            label = (
                f"$L_d$={paths}, K={branching}, N={resolution}, {'on the grid' if on_grid else 'continuous'}"
            )
            curve(axis, x, points, label, color=f"C{number}", linestyle="--" if on_grid else "-")
            show(f"{label.replace('$', '')}, {x[-1]:g} dB", points[-1])
    axis.set(xlabel="data SNR (dB)", ylabel=RATE)
    axis.legend(fontsize=8)
    return figure


def bits(result):
    figure, (axis,) = panels(1)
    for number, ((bs, ms), among) in enumerate(
        groups(result, result.points, "bs.rf_chains", "ms.rf_chains").items()
    ):
        for (candidates,), points in groups(result, among, "training.candidates").items():
            x, label = (
                [value(result, point, "bs.phase_bits") for point in points],
                f"{bs}/{ms} chains, {candidates} candidates",
            )
            curve(axis, x, points, label, color=f"C{number}", linestyle="-" if candidates == "fine" else "--")
            for count, point in zip(x, points, strict=True):
                show(f"{label}, {count} bits", point)
    ideal = result.points[0].means["rate_ideal"]
    axis.axhline(ideal, color="black", linewidth=1, label="unconstrained SVD")
    axis.axhline(0.9 * ideal, color="black", linestyle=":", linewidth=1, label="90% of it")
    axis.set(xlabel="phase bits", ylabel=RATE)
    axis.legend(fontsize=8)
    return figure


def coverage(result):
    figure, (axis,) = panels(1)
    for number, point in enumerate(result.points):
        when = value(result, point, "channel.interference")
        where = {"both": "with interference", "none": "no interference"}.get(
            when, f"interference in the {when} only"
        )
        columns = {"rate_true": ("estimated", "-")}
        if when in ("both", "none") and "rate_known" in point.means:
            columns |= {"rate_known": ("known", "--"), "rate_analog": ("known, analog only", ":")}
        for column, (name, style) in columns.items():
            rates = np.sort(result[column][(result["point"] == number) & (result["error"] == "")])
            label = f"{name}, {where}"
            axis.plot(rates, 1 - np.arange(len(rates)) / len(rates), style, color=f"C{number}", label=label)
            covered = f"coverage at 10 bit/s/Hz {np.mean(rates >= 10):.3f}"
            print(f"  {label:52}mean {rates.mean():5.2f}  median {np.median(rates):5.2f}  {covered}")
    axis.set(xlabel=f"threshold, {RATE}", ylabel="coverage probability", xlim=(0, 40), ylim=(0, 1))
    figure.set_figwidth(8.5)
    figure.legend(fontsize=8, loc="outside right upper")
    return figure


def theory(result):
    books = groups(result, result.points, "bs.profile", "bs.rf_chains", "ms.rf_chains", "training.resolution")
    figure, axes = panels(len(books))
    wrong = (
        abs(result["aod_deg"] - result["true_aod_deg"]) + abs(result["aoa_deg"] - result["true_aoa_deg"])
    ) > 1e-6
    for axis, ((*_, resolution), points) in zip(axes, books.items(), strict=True):
        experiments = [changed(result.experiment, point.settings) for point in points]
        plan, bounds = prepare(experiments[0]), list(map(theorem_bound, experiments))
        bs, ms = plan.bs, plan.ms
        title = f"{bs.elements}×{ms.elements} elements, {bs.chains}/{ms.chains} chains, N={resolution}"
        x, unions = [point.means["training_snr_db"] for point in points], list(map(union_bound, experiments))
        rates = np.array([wrong[result["point"] == result.points.index(point)].mean() for point in points])
        errors = 1.96 * np.sqrt(rates * (1 - rates) / result.trials)
        axis.plot(x, [bound.bound for bound in bounds], label="Theorem 1")
        axis.plot(x, unions, label="union bound over every direction")
        axis.plot(x, [bound.corollary for bound in bounds], "k:", label="the corollaries' δ")
        axis.errorbar(x, rates, errors, fmt="o", color="C3", markersize=4, label="measured")
        axis.axhspan(1, 10, color="grey", alpha=0.15, label="vacuous")
        axis.set(title=title, xlabel="mean training SNR (dB)", yscale="log", ylim=(1e-3, 5))
        print(f"  {title}: β = {', '.join(f'{beta:.3g}' for beta in bounds[0].beta)}")
        for bound, union, rate, error in zip(bounds, unions, rates, errors, strict=True):
            promised = f"δ {bound.corollary:.3f}  Theorem 1 {bound.bound:.3f}  union {union:.4f}"
            print(f"    {promised}  measured {rate:.4f} ±{error:.4f}")
    axes[0].set_ylabel("wrong direction")
    axes[0].legend(fontsize=8)
    return figure


FROM_SWEEPS = {draw.__name__: draw for draw in (snr, steps, grid, bits, coverage, theory)}


def swept(name, experiment, recipe, given):
    """The folder is named after the settings, so that an edit starts a new sweep."""
    options = {
        "trials": given.trials or recipe["trials"],
        "vary": recipe["vary"],
        "baselines": recipe.get("baselines", False),
    }
    out = given.out / f"{name}-{hashlib.sha256(repr((experiment, options)).encode()).hexdigest()[:8]}"
    with Progress(transient=True, disable=not sys.stdout.isatty()) as bar:
        task = bar.add_task(name)
        points = sweep(
            experiment,
            out=out,
            workers=given.workers,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
            **options,
        )
    for point in points:
        if point.failed:
            print(f"  {point.failed} trials failed at {point.settings}; the first is {point.first_failure}")
    return read_sweep(out)


def main():
    names = ["patterns", *FROM_SWEEPS]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"some of {', '.join(names)}; all by default"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("figures"), metavar="DIR", help="%(default)s by default"
    )
    parser.add_argument("--trials", type=int, metavar="N", help="at each point, in place of figures.toml's")
    parser.add_argument("--workers", type=int, metavar="N")
    given = parser.parse_args()
    if not set(given.names) <= set(names) or (given.trials is not None and given.trials < 2):
        parser.error(f"the figures are {', '.join(names)}, and each needs two trials or more")
    recipes = tomllib.loads((FILES / "figures.toml").read_text(encoding="utf-8-sig"))
    given.out.mkdir(parents=True, exist_ok=True)
    for name in given.names or names:
        experiment, recipe = load_experiment(FILES / f"{name}.toml"), recipes[name]
        print(f"{given.out / name}.png: {experiment.notes}", flush=True)
        if name in FROM_SWEEPS:
            figure = FROM_SWEEPS[name](swept(name, experiment, recipe, given))
        else:
            figure = patterns(experiment, recipe)
        figure.savefig(given.out / f"{name}.png", dpi=90)
        figure.savefig(given.out / f"{name}.pdf")


if __name__ == "__main__":
    try:
        main()
    except (BeamrigError, tomllib.TOMLDecodeError) as error:
        sys.exit(f"error: {error}")
