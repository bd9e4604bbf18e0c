"""Fuzzes our parsers with atheris (pip install atheris).

    python tools/fuzz.py [--seconds 30] [--out DIR] [TARGET ...]

A target fails if its parser raises anything but its own refusal, takes 10 s, or needs 1 GB. The input that did
it is kept in DIR.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))


def fuzz(name, seconds, out, scratch):
    """Does not return: libFuzzer ends the process."""
    import atheris

    with atheris.instrument_imports(include=["beamrig", "beamrig_drivers", "beamrig_profiles"]):
        from rigs.parsers import TARGETS

    corpus = scratch / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(TARGETS[name].seeds):
        (corpus / str(number)).write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=1024", "-seed=1"]
    atheris.Setup(
        [sys.argv[0], *limits, f"-artifact_prefix={out / name}-", str(corpus)],
        lambda data: TARGETS[name].parse(data, scratch),
    )
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET")
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    parser.add_argument("--out", type=Path, default=Path("runs/fuzz"))
    parser.add_argument("--scratch", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.scratch:
        fuzz(options.targets[0], options.seconds, options.out, options.scratch)

    from rigs.parsers import TARGETS

    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"there is no target {', '.join(unknown)}; use {', '.join(TARGETS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    failed = False
    for name in options.targets or TARGETS:
        with tempfile.TemporaryDirectory() as scratch:
            words = [name, f"--seconds={options.seconds}", f"--out={options.out}", f"--scratch={scratch}"]
            done = subprocess.run(
                [sys.executable, __file__, *words], capture_output=True, text=True, errors="replace"
            )
        failed |= done.returncode != 0
        told = done.stdout[-1500:] + done.stderr[-500:] if done.returncode else done.stderr.splitlines()[-1]
        print(f"{name:20}{'FAILED' if done.returncode else 'passed'}  {told}", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main())
