"""Prints what a track came to."""

from beamrig.cli.common import print_json, say, warn
from beamrig.tracking.result import TrackResult


def show_track(result: TrackResult, as_json: bool) -> None:
    if as_json:
        print_json(result.to_json())
    else:
        say("\n".join(_lines(result)))
    for warning in result.warnings:
        warn(warning)


def _lines(result: TrackResult) -> list[str]:
    pace = f", one every {result.interval_ms:,.4g} ms" if result.interval_ms else ""
    lines = [f"frames    {result.frames:,}{pace}" + ", and then cut short" * (not result.complete)]
    if result.slots is not None:
        lines.append(f"slots     {result.slots:.2f} a frame, after {result.training_slots:,} of training")
        lines.append(f"feedback  {result.feedback_bits:.1f} bits a frame")
    if result.loss_db is not None:
        lines.append(
            f"loss      {result.loss_db:.2f} dB below the best beam on average, {result.loss_90_db:.2f} dB at the "
            "90th percentile"
        )
    elif result.share is not None:
        lines.append(
            f"rate      {result.rate_true:.2f} true, {result.rate_ideal:.2f} ideal (bit/s/Hz): {result.share:.1%}"
        )
    if result.power_dbm is not None:
        lines.append(f"power     {result.power_dbm:.2f} dBm on average")
    events = ", ".join(f"{count:,} {name}" for name, count in result.events.items() if count)
    return [
        *lines,
        f"events    {events or 'none'}",
        f"outage    {_outage(result)}",
        f"samples   sha256 {result.samples_sha256}",
    ]


def _outage(result: TrackResult) -> str:
    if not result.outages:
        return "none"
    text = f"{result.outage_frames:,} of the frames ({result.outage_frames / result.frames:.1%})"
    if result.recovery_ms is None:
        return f"{text}, with no recovery"
    return f"{text}; recovery took {result.recovery_ms:,.0f} ms on average, and at most {result.longest_outage_ms:,.0f}"
