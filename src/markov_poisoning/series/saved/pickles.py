"""The inputs that a pickled fit holds, whichever release made it."""

import io
import pickle
from dataclasses import fields
from typing import Any

from markov_poisoning.errors import FitWarning, InputError, describe
from markov_poisoning.estimation.problem import Options, Problem
from markov_poisoning.files.formats.sources import content_of
from markov_poisoning.files.reading import about
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.model import training
from markov_poisoning.series.prepared import Prepared


class _Shell:
    """Stands for an object of ours, whose class may have changed or gone."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __new__(cls, *arguments: Any) -> "_Shell":
        return super().__new__(cls)

    def __setitem__(self, key: Any, value: Any) -> None:
        pass


class _InputsOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if not module.startswith("markov_poisoning"):
            return super().find_class(module, name)
        lasting = vars(training) if module == training.__name__ else {"FitWarning": FitWarning}
        return lasting.get(name, _Shell)


def pickled_inputs(path: str) -> tuple[str, Problem, Prepared, float]:
    """What `Fit` takes. Only inputs are rebuilt, as estimates' classes change between releases."""

    def renewed(kind: Any, old: Any, **changes: Any) -> Any:
        kept = {each.name: vars(old)[each.name] for each in fields(kind) if each.name in vars(old)}
        return kind(**kept | changes)

    with about(path):
        content = content_of(path)
    try:
        old = _InputsOnly(io.BytesIO(content)).load()
        problem = renewed(Problem, old._problem, options=renewed(Options, old._problem.options))
        prepared = renewed(Prepared, old._prepared, axis=renewed(Axis, old._prepared.axis))
        return old.method, problem, prepared, getattr(old, "tolerance", 0.0)
    except Exception as error:
        raise InputError(f"{path} is no pickled Fit ({describe(error)}). Fit again.") from None
