"""The job that keeps a link up frame after frame, and its folder. docs/guides/tracking.md specifies the files."""

FORMAT = 1
META, DATA, JOURNAL = "track.sigmf-meta", "track.sigmf-data", "frames.jsonl"
TABLE, RESULT = "frames.csv", "result.json"
