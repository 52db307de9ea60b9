"""Running Snakemake in a fork of a process that has done the imports, most of a dry run."""

import gc
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib import import_module
from pathlib import Path

_LIBRARIES = (
    "snakemake.api",
    "snakemake.scheduling.job_scheduler",
    "pandas",
    "pyarrow.parquet",
)
_OURS = ("markov_poisoning.study.run.launch", "markov_poisoning.study.exhibits.wording")
# A spawned process does inherit sys.path, to which any test may have added its study's folder.
_PATH_BEFORE_TESTS = list(sys.path)


def _warm_up(path):
    sys.path[:] = path
    from markov_poisoning.fingerprint import code_digest

    for name in (*_LIBRARIES, *_OURS):
        import_module(name)
    import_module("snakemake.cli").get_argument_parser()  # it imports the plugins
    code_digest(["markov_poisoning.study.run.job"])  # it caches each source that it has parsed
    gc.freeze()


@cache
def _warm_process():
    """It is spawned, so that it inherits nothing that other tests have loaded or patched."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(1, context, _warm_up, (_PATH_BEFORE_TESTS,))


def _snakemake(command, folder, output):
    os.chdir(folder)
    with Path(output).open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.argv = command
    import_module("snakemake.cli").main()


def _status_of_fork(*arguments):
    process = multiprocessing.get_context("fork").Process(target=_snakemake, args=arguments)
    process.start()
    process.join()
    return process.exitcode


def run_snakemake(command, folder, status=0):
    """Give all that the command printed, when it was started in `folder`."""
    with tempfile.NamedTemporaryFile("r") as output:
        words = [str(word) for word in command]
        ended_with = _warm_process().submit(_status_of_fork, words, folder, output.name).result()
        printed = output.read()
    assert ended_with == status, printed[-3000:]
    return printed
