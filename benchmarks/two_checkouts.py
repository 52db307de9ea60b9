"""This checkout beside another, taking turns: `python benchmarks/two_checkouts.py OTHER`.

Run `make setup` in the other first.
"""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

ROUNDS = 2
checkouts = [Path(__file__).resolve().parents[1], Path(sys.argv[1]).resolve()]


def seconds(checkout: Path, study: str, cores: int) -> float:
    command = [checkout / ".venv/bin/snakemake", "--cores", str(cores), "--snakefile"]
    command += [checkout / "Snakefile", "--configfile", checkout / f"config/{study}.yaml"]
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


print("| study | cores | this checkout | the other |\n|---|--:|--:|--:|")
runs = [("smoke", 2), ("config", 2), ("config", 1)]
times = [[[seconds(each, *run) for each in checkouts] for run in runs] for _ in range(ROUNDS)]
for (study, cores), rounds in zip(runs, zip(*times, strict=True), strict=True):
    shown = (f"{median(t):.1f} s ({min(t):.1f} to {max(t):.1f})" for t in zip(*rounds, strict=True))
    print(f"| {study} | {cores} | {' | '.join(shown)} |")
