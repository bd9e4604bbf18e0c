"""A run on disk, as SigMF with a journal beside it. docs/reference/recordings.md specifies the files."""

from beamrig.experiment.model import RECORDING_META

FORMAT = 2
META, DATA, JOURNAL = RECORDING_META, "run.sigmf-data", "events.jsonl"
TRUTH, RESULT, READINGS = "truth.npz", "result.json", "readings.csv"
BEAM_PATTERNS = ("bs-beam-patterns.csv", "ms-beam-patterns.csv")
CODEBOOKS = ("bs-codebook.npz", "ms-codebook.npz")
