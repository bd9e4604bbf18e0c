"""A run on disk, as SigMF with a journal beside it. docs/recordings.md specifies the files."""

FORMAT = 1
META, DATA, JOURNAL, TRUTH, RESULT = (
    "run.sigmf-meta",
    "run.sigmf-data",
    "events.jsonl",
    "truth.npz",
    "result.json",
)
CODEBOOKS = ("bs-codebook.npz", "ms-codebook.npz")
