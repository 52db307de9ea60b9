"""Print the benchmark table. Name benchmarks as arguments to run only those."""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads

import commands
import library
import reading
import studies
from outcome import HEADER

BENCHMARKS = (
    library.contrasts,
    library.pairwise,
    library.one_replicate,
    library.likelihood,
    reading.dated_rows,
    commands.paper,
    studies.solve,
    studies.calling_r,
    library.growth_in_n,
    commands.growth_in_replicates,
    commands.starting_up,
    commands.arrow_buffers,
    commands.a_million_values,
)

print(HEADER)
for benchmark in BENCHMARKS:
    if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
        for outcome in benchmark():
            print(outcome, flush=True)
