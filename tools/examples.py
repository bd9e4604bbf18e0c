"""Runs the examples of the manual's pages, and writes their output anew: python tools/examples.py PAGE ...

A page's `sh` and `python` blocks run in order in one empty folder. A block whose first line is `# NAME.ext` is saved
under that name instead. An `output` block shows what the block before it printed. One with a line `...` is an excerpt,
which is checked but not written anew. Other blocks, such as `console` and `text`, are only for reading.
"""

import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NAMED = re.compile(r"# ([\w-]+\.(?:toml|py|csv))\n")
NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?)")
PROGRESS = re.compile(r"[\d,]+ of [\d,]+ \w+ \(\d+%\)")  # how many such lines come depends on the clock
GAP = "..."


def outputs(page: str, folder: Path) -> Iterator[tuple[str, str]]:
    """Runs the blocks of a page's text, and gives what each `output` block shows and what was really printed."""
    runners = {"sh": [shutil.which("bash"), "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "PYTHONUNBUFFERED": "1", "COLUMNS": "120"}
    printed = ""
    for kind, text in BLOCK.findall(page):
        if named := NAMED.match(text):
            (folder / named[1]).write_text(text[named.end() :], encoding="utf-8")
        elif kind in runners:
            done = subprocess.run(
                [*runners[kind], text],
                cwd=folder,
                env=environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                timeout=600,
                check=False,
            )
            if done.returncode:
                raise RuntimeError(f"{text}\nended with status {done.returncode}:\n{done.stdout}")
            lines = done.stdout.replace(f"{folder.resolve()}{os.sep}", "").strip("\n").splitlines()
            printed = "".join(f"{line.rstrip()}\n" for line in lines if not PROGRESS.match(line))
        elif kind == "output":
            yield text, printed


def alike(shown: str, printed: str) -> bool:
    """The same words, and numbers within 2% or two in their last digit, as they may be on another processor."""
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        math.isclose(
            float(a), float(b), rel_tol=0.02, abs_tol=2.1 / 10 ** len(a.partition(".")[2]) * ("." in a)
        )
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def missing(shown: str, printed: str) -> list[str]:
    """The lines of an `output` block that were not printed, or not in that order."""
    rest = iter(printed.splitlines())
    return [
        line for line in shown.splitlines() if line != GAP and not any(alike(line, real) for real in rest)
    ]


def refreshed(page: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        pairs = iter(list(outputs(page, Path(folder))))

    def block(found: re.Match[str]) -> str:
        if found[1] != "output":
            return found[0]
        shown, printed = next(pairs)
        if GAP not in shown.splitlines():
            return f"```output\n{printed}```"
        if lines := missing(shown, printed):
            print(f"mend the excerpt with the line {lines[0]!r}; this was printed:\n{printed}")
        return found[0]

    return BLOCK.sub(block, page)


if __name__ == "__main__":
    for file in map(Path, sys.argv[1:]):
        file.write_text(refreshed(file.read_text(encoding="utf-8")), encoding="utf-8")
