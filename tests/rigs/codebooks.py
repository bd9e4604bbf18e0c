"""Small codebooks to export, and patterns worked out without the product's help."""

import numpy as np

from beamrig.experiment import load_experiment
from beamrig.export.codebooks import designed_codebook
from beamrig_profiles.exports import ExportOptions, encode_codebook
from support import cli, sets

BOARD_OF = {
    "npz": "paper-ms",
    "c": "cn0566",
    "hex": "paper-ms",
    "mem": "vector-64",
    "adar1000": "cn0566",
    "eder": "eder",
    "eder-xml": "eder",
    "tmytek": "bbox-one",
}
SMALL = {"training.resolution": 4, "training.paths": 1}


def codebook_for(name, profile=None, angles=None, settings=None):
    experiment = load_experiment(None, {"ms.profile": profile or BOARD_OF[name], **SMALL, **(settings or {})})
    return designed_codebook(experiment, "ms", "sweep" if angles else "hierarchical", name, angles)


def written(folder, name, codebook, **options):
    path = folder / f"book.{name}"
    path.write_bytes(encode_codebook(codebook, name, ExportOptions(**options)).content)
    return path


def export(path, name, settings, *more, end="ms"):
    return cli("export", "--end", end, "--format", name, "--out", path, *sets(settings), *more)


def peak_deg(weights, spacing=0.5):
    """Where Σ w_n·exp(+2πj·d·n·sin angle) is largest."""
    angles = np.linspace(-90, 90, 9001)
    waves = np.exp(2j * np.pi * spacing * np.outer(np.arange(weights.shape[-1]), np.sin(np.radians(angles))))
    return angles[abs(weights @ waves).argmax(axis=-1)]
