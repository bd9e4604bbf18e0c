"""A board with fixed beams, modelled with no code of beamrig's: its sweeps, its tables and its readings."""

import numpy as np

from beamrig import load_experiment


def steered(beams=32, elements=16):
    """[beam, element]: evenly over ±60°."""
    sines = np.sin(np.radians(np.linspace(-60, 60, beams)))
    return np.exp(-1j * np.pi * np.outer(sines, np.arange(elements))) / np.sqrt(elements)


def mixed(narrow=64, wide=36, elements=36):
    """[beam, element]: narrow beams and then pseudo-random ones, on elements with errors."""
    rng = np.random.default_rng(1)
    scattered = 1j ** rng.integers(4, size=(wide, elements)) / np.sqrt(elements)
    errors = np.exp(rng.normal(0, 0.15, elements) + 1j * rng.normal(0, 0.4, elements))
    return np.vstack([steered(narrow, elements), scattered]) * errors


def sweeps(weights, azimuth_deg, rng, *, noise_db=0.5, floor_db=-25, reflection_db=None):
    """[row, beam] in dB, each row at a level of its own; NaN for what lies below the floor."""

    def field(degrees):
        phases = np.pi * np.outer(np.sin(np.radians(degrees)), np.arange(weights.shape[1]))
        return np.exp(1j * phases) @ weights.T / np.sqrt(weights.shape[1])

    rows, total = len(azimuth_deg), field(azimuth_deg)
    if reflection_db is not None:
        gain = 10 ** (reflection_db / 20) * np.exp(2j * np.pi * rng.random((rows, 1)))
        total = total + gain * field(rng.uniform(-60, 60, rows))
    noise = rng.normal(size=(*total.shape, 2)) @ [1, 1j] * 10 ** ((floor_db - 6) / 20)
    levels = 20 * np.log10(abs(total + noise)) + rng.normal(0, noise_db, total.shape)
    return np.where(levels > floor_db, levels, np.nan) + rng.uniform(-70, -50, (rows, 1))


def table_file(path, levels_db, azimuth_deg=None):
    header = [f"beam_{beam}" for beam in range(levels_db.shape[1])]
    if azimuth_deg is not None:
        header, levels_db = ["azimuth_deg", *header], np.c_[azimuth_deg, levels_db]
    rows = [",".join(f"{value:.2f}" for value in row).replace("nan", "") for row in levels_db]
    path.write_text("\n".join([",".join(header), *rows, ""]))
    return path


def played(log, table, beams, end="bs", **keys):
    """The experiment that plays a log back. `keys` have two underscores for the dot."""
    given = {f"{end}.fixed_beams": beams, "channel.file": str(log)}
    given |= {f"{end}.beam_patterns": str(table)} if table else {}
    return load_experiment(None, given | {key.replace("__", "."): value for key, value in keys.items()})
