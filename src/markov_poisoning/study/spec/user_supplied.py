"""This module holds what a study takes from outside, which is users' functions and files of values.

Each holds the digest that it had when the study was planned, and checks it when a job loads it.
An edit in mid-run then stops the job, where it would otherwise mix two designs. What a function
imports is known only once it has run: see `run.record`.
"""

import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.errors import InputError, describe, suggest
from markov_poisoning.fingerprint import digest, source_digest, source_of


@dataclass(frozen=True)
class Dependency:
    """This is a file or a folder that a user's function reads."""

    path: str  # relative to the working directory
    digest: str

    @classmethod
    def find(cls, name: str, folders: list[Path]) -> list["Dependency"]:
        """Return it from each folder that has it, as only the function knows which it reads."""
        places = {os.path.relpath(folder / Path(name).expanduser()) for folder in folders}
        found = [path for path in sorted(places) if Path(path).exists()]
        if not found:
            raise InputError(
                "is not a file or a folder. Give its path from the study file or the working "
                "directory."
            )
        if any(Path.cwd().is_relative_to(Path(path).resolve()) for path in found):
            raise InputError("holds the study's own results. Name the files, or a folder of them.")
        return [cls(path, _content_digest(Path.cwd() / path)) for path in found]

    def require_unchanged(self) -> None:
        require_unchanged(self.path, _content_digest(Path.cwd() / self.path), self.digest)


@cache
def _content_digest(root: Path) -> str:
    parts = []
    for file in sorted([root, *root.rglob("*")]):
        if file.is_file() and "__pycache__" not in file.parts:
            try:
                with file.open("rb") as content:
                    parts += [
                        str(file.relative_to(root)),
                        hashlib.file_digest(content, "sha256").hexdigest(),
                    ]
            except OSError as error:
                raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    return digest(*parts)


@dataclass(frozen=True)
class UserFunction:
    reference: str  # module:function
    folder: str | None  # relative to the working directory; None if Python finds it unaided
    digest: str
    depends_on: tuple[Dependency, ...] = ()

    @classmethod
    def find(
        cls, reference: str, folders: list[Path], depends_on: tuple[Dependency, ...] = ()
    ) -> "UserFunction":
        """Return the function that `reference` names, after checking that it can be imported."""
        module, colon, name = reference.rpartition(":")
        if not (colon and all(part.isidentifier() for part in [*module.split("."), name])):
            raise InputError("is not an import path. Write module:function, without '.py'.")
        module = module.removesuffix(".py")
        found = next((folder for folder in folders if source_of(module, folder)), None)
        folder = None if found is None else os.path.relpath(found)
        return cls(f"{module}:{name}", folder, _load(f"{module}:{name}", folder)[1], depends_on)

    def load(self) -> Callable[..., Any]:
        """Return the function itself, unless it or a file that it reads has changed."""
        function, current = _load(self.reference, self.folder)
        require_unchanged(self.reference, current, self.digest)
        for dependency in self.depends_on:
            dependency.require_unchanged()
        return function

    def estimate(self, series: Any, training: Any, arguments: Mapping[str, Any], seed: int) -> Any:
        """Call it as an estimator. A Python function must seed any randomness of its own."""
        # Copies, so that a function which changes its arguments spoils no other fit.
        return self(series.copy(), deepcopy(training), **deepcopy(arguments))

    def require_takes(self, positional: tuple[str, ...], arguments: Mapping[str, Any]) -> None:
        """Refuse a call that its signature does not allow."""
        try:
            inspect.signature(self.load()).bind(*positional, **arguments)
        except TypeError as error:
            raise InputError(
                f"cannot be called as function({', '.join(positional)}, **arguments): {error}."
            ) from None
        except ValueError:  # a compiled function need not tell its signature
            pass

    def purpose(self) -> str:
        """Return the first paragraph of its docstring."""
        function = self.load()
        docstring = inspect.getdoc(function) if inspect.isroutine(function) else None
        return " ".join((docstring or "").partition("\n\n")[0].split())

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self.load()(*args, **kwargs)

    def __str__(self) -> str:
        return self.reference


@cache
def _load(reference: str, folder: str | None) -> tuple[Callable[..., Any], str]:
    """Return the function, and a digest of its module's source."""
    module_name, name = reference.split(":")
    if folder is not None:
        sys.path.append(str(Path(folder).resolve()))
    # Cached bytecode is trusted by time and size, and would hide a quick edit.
    previous, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot be imported ({describe(error)}). The module must run without error, and be "
            "installed or lie beside the study file or in the working directory."
        ) from None
    finally:
        sys.dont_write_bytecode = previous

    path = Path(getattr(module, "__file__", None) or ".").resolve()
    if folder is not None and path != Path(source_of(module_name, Path(folder)) or "").resolve():
        raise InputError(f"has the name of an installed module. Rename your {module_name}.py.")
    if not callable(function := getattr(module, name, None)):
        functions = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"names no function of {module_name}. {suggest(name, functions)}")
    return function, source_digest(path) if path.is_file() else ""


@dataclass(frozen=True)
class ValuesFile:
    path: str  # relative to the working directory
    column: str | None
    digest: str

    @classmethod
    def read(cls, path: Path, column: str | None) -> "ValuesFile":
        relative = os.path.relpath(path)
        return cls(relative, column, _read(relative, column)[1])

    @property
    def values(self) -> Array:
        values, current = _read(self.path, self.column)
        require_unchanged(self.path, current, self.digest)
        return values

    def __str__(self) -> str:
        return Path(self.path).name


@cache
def _read(path: str, column: str | None) -> tuple[Array, str]:
    from markov_poisoning.files.reader import AS_THEY_STAND, read_series

    values = np.sort(present(read_series(path, replace(AS_THEY_STAND, column=column)).axis.values))
    return values, digest(values.tobytes())


def require_unchanged(name: str, current: str, planned: str) -> None:
    if current != planned:
        raise InputError(f"{name} has changed since this run began. Run the study again.")
