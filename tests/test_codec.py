import json
import math
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from markov_poisoning.arrays import Array
from markov_poisoning.codec import Codec, canonical_json


@dataclass(frozen=True)
class Leaf:
    rows: tuple
    arguments: dict


@dataclass(frozen=True)
class Tree:
    leaves: tuple


@dataclass(frozen=True)
class Fitted:
    scale: float
    weights: Array | None


def test_a_design_comes_back_with_its_classes_its_tuples_and_its_users_lists():
    tree = Tree((Leaf(((0.5, 0.5), (1, 0)), {"lags": [1, [2]], "limit": math.inf}),))
    stored = json.loads(canonical_json(tree))
    assert Codec(modules=[sys.modules[__name__]]).decode(stored) == tree


def test_a_class_that_the_codec_was_not_given_is_not_built():
    with pytest.raises(KeyError):
        Codec().decode({"@": "Tree", "leaves": []})


def test_listed_keys_stand_for_attributes_and_give_strict_json():
    codec = Codec({Fitted: {"sd": "scale", "weights": "weights"}}, names_non_finite=True)
    stored = codec.encode(Fitted(math.inf, np.array([0.25, math.nan])))
    assert stored == {"sd": "inf", "weights": [0.25, "nan"]}
    back = codec.decode(stored, Fitted)
    assert back.scale == math.inf
    np.testing.assert_array_equal(back.weights, [0.25, math.nan])
    assert codec.decode({"sd": 2, "weights": None}, Fitted) == Fitted(2.0, None)
