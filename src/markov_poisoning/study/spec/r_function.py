"""This module runs an estimator in R. One R process serves all a job's fits: see r_function.R."""

import os
import shutil
import struct
import subprocess
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.fingerprint import digest
from markov_poisoning.model.training import Training
from markov_poisoning.study.spec.user_supplied import (
    Dependency,
    UserFunction,
    require_unchanged,
)

_SERVER = Path(__file__).with_suffix(".R")
_HEAD = struct.Struct("=ii")  # of each value in a pipe: its type, and its length
_NULL, _NUMBERS, _TRUTH, _TEXT, _LIST, _NAMED_LIST = range(6)


class RError(Exception):
    """The R function stopped."""


class RWarning(Warning):
    """The R function warned."""


@dataclass(frozen=True)
class RFunction(UserFunction):
    """Its `reference` is script.R:function, and its `folder` is where that path starts."""

    @classmethod
    def find(
        cls, reference: str, folders: list[Path], depends_on: tuple[Dependency, ...] = ()
    ) -> "RFunction":
        script, _, name = reference.rpartition(":")
        if not (script and name):
            raise InputError("does not name a function. Write script.R:function.")
        found = next((folder for folder in folders if (folder / script).is_file()), None)
        if found is None:
            raise InputError(
                "names no file. Give the script's path from the study file or the working "
                "directory."
            )
        folder = os.path.relpath(found)
        about = _inspect(Path(folder, script).absolute(), name)
        files = [Path(folder, script), *map(Path, about["sourced"])]
        tracked = (each for file in files for each in Dependency.find(str(file), [Path()]))
        return cls(reference, folder, _versions(about), (*tracked, *depends_on))

    @property
    def _place(self) -> tuple[Path, str]:
        script, _, name = self.reference.rpartition(":")
        return Path(self.folder or "", script).absolute(), name

    def load(self) -> Callable[..., Any]:
        for dependency in self.depends_on:
            dependency.require_unchanged()
        session = _session(*self._place)
        require_unchanged("R, or a package that it loads,", _versions(session.about), self.digest)
        return session.call

    def estimate(
        self, series: Array, training: Training, arguments: Mapping[str, Any], seed: int
    ) -> Any:
        known: dict[str, Any] = {"kind": training.kind}
        if training.kind in ("pairs", "series"):
            first, second = training.pairs()
            known |= {"values": training.columns()["value"], "first": first, "second": second}
        else:
            known |= training.columns()
        request = {"seed": seed, "series": series, "training": known, "arguments": arguments}
        return _session(*self._place).call(request)

    def require_takes(self, positional: tuple[str, ...], arguments: Mapping[str, Any]) -> None:
        formals = _inspect(*self._place)["formals"]
        if "..." in formals:
            return
        if len(formals) < 2:
            raise InputError("must take the series and the training data. Add those arguments.")
        for name in arguments:
            if name not in formals[2:]:
                raise InputError(f"takes no argument {name!r}. Add it there, or remove it here.")

    def purpose(self) -> str:
        return f"It ran in {_inspect(*self._place)['versions'][0]}."


def _versions(about: dict[str, Any]) -> str:
    return digest(*about["versions"], _SERVER.read_bytes())


@cache
def _inspect(script: Path, name: str) -> dict[str, Any]:
    """Return what R says once it has run the script, so that a mistake shows before any job."""
    session = _Session(script, name, output=subprocess.DEVNULL)
    session.close()
    return session.about


@cache
def _session(script: Path, name: str) -> "_Session":
    return _Session(script, name, output=2)  # what the script prints goes to the job's log


class _Session:
    """R ends when its pipe of requests closes, and so never outlives this process."""

    def __init__(self, script: Path, name: str, output: int) -> None:
        self._script, self._name, self._output = script, name, output
        self._start()

    def _start(self) -> None:
        if not (program := shutil.which("Rscript")):
            raise InputError(
                "needs R, and Rscript is not on the PATH. Install r-base (conda-forge or Debian)."
            )
        (r_reads, we_write), (we_read, r_writes) = os.pipe(), os.pipe()
        self._process = subprocess.Popen(
            [program, _SERVER, f"/dev/fd/{r_reads}", f"/dev/fd/{r_writes}"],
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=self._output,
            pass_fds=(r_reads, r_writes),
        )
        os.close(r_reads)
        os.close(r_writes)
        self._requests, self._replies = os.fdopen(we_write, "wb"), os.fdopen(we_read, "rb")
        try:
            self.about = self._ask({"script": str(self._script), "name": self._name})
        except (RError, ChildProcessError) as error:
            self.close()
            raise InputError(f"cannot be run by R ({error}). It must run without error.") from None
        if self.about["formals"] is None:
            self.close()
            advice = suggest(self._name, self.about["functions"] or ["a function that you add"])
            raise InputError(f"names no function of {self._script.name}. {advice}")

    def call(self, request: dict[str, Any]) -> Any:
        if self._process.poll() is not None:  # the last fit ended it
            self._start()
        return self._ask(request)

    def _ask(self, request: dict[str, Any]) -> Any:
        try:
            _send(self._requests, request)
            self._requests.flush()
            reply = _receive(self._replies)
        except (BrokenPipeError, EOFError):
            self.close()
            raise ChildProcessError(f"R ended, with status {self._process.returncode}") from None
        if "seed" in request:
            for message in reply["warnings"]:
                warnings.warn(message, RWarning, stacklevel=1)
            for path in reply["sourced"]:
                # Python announces so each file that it runs, and `run.record` listens.
                sys.audit("exec", compile("", path, "exec"))
        if reply["error"] is not None:
            raise RError(" ".join(reply["error"].split()))
        return reply["result"]

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self._requests.close()
        self._replies.close()
        self._process.wait()


def _send(pipe: IO[bytes], value: Any) -> None:
    """Write the value to the pipe as data, so that no text of a study file can run as code."""

    def write(kind: int, length: int, content: bytes = b"") -> None:
        pipe.write(_HEAD.pack(kind, length))
        pipe.write(content)

    if value is None:
        write(_NULL, 0)
    elif isinstance(value, bool):
        write(_TRUTH, value)
    elif isinstance(value, str):
        write(_TEXT, len(value.encode()), value.encode())
    elif isinstance(value, Mapping):
        write(_NAMED_LIST, len(value))
        for item in (*value, *value.values()):
            _send(pipe, item)
    elif isinstance(value, list) and not all(type(item) in (int, float) for item in value):
        write(_LIST, len(value))
        for item in value:
            _send(pipe, item)
    else:
        write(_NUMBERS, np.size(value), np.asarray(value, dtype=float).tobytes())


def _receive(pipe: IO[bytes]) -> Any:
    """Return the next value that R has written to the pipe."""

    def read(size: int) -> bytes:
        if len(content := pipe.read(size)) < size:
            raise EOFError
        return content

    kind, length = _HEAD.unpack(read(_HEAD.size))
    if kind == _NULL:
        return None
    if kind == _TEXT:
        return read(length).decode(errors="replace")
    if kind == _NUMBERS:
        numbers = np.frombuffer(read(8 * length))
        # R's NA is a signalling NaN, on which all arithmetic would warn.
        numbers = np.where(np.isnan(numbers), np.nan, numbers)
        return numbers.item() if length == 1 else numbers
    items = [_receive(pipe) for _ in range(length)]
    return items if kind == _LIST else {name: _receive(pipe) for name in items}
