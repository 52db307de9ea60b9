"""The model of labels, against sums over all paths and against the truth of simulations."""

from itertools import product

import numpy as np
import pytest

from markov_poisoning.errors import InputError
from markov_poisoning.estimation.problem import Options
from markov_poisoning.labels import filter as label_filter
from markov_poisoning.labels.chain import LabelChain, LabelPoisoning
from markov_poisoning.labels.contexts import ContextTree, LabelSource, choose_contexts
from markov_poisoning.labels.events import GAP, LabelProblem, LabelSequence
from markov_poisoning.labels.filter import LabelModel
from markov_poisoning.labels.methods import estimate_labels

RING = LabelChain.from_transitions({k: {(k + 1) % 6: 0.7, (k + 3) % 6: 0.3} for k in range(6)})
NOISE = LabelChain.from_probabilities(dict(enumerate([0.7, 0.2, 0.1])))
BACKWARDS = LabelChain.from_transitions({k: {(k - 1) % 6: 0.8, k: 0.2} for k in range(6)})


def chance(source, past, label):
    """By the longest context that the past ends in."""
    contexts = source.tree.contexts
    longest = max((c for c in contexts if past[len(past) - len(c) :] == c), key=len)
    return source.laws[0, contexts.index(longest), label]


def all_paths(model, codes, opening=()):
    """The chance of the codes together with each path of regimes, and with the gold labels."""
    rate = model.alpha / (model.alpha + model.beta)
    chain = [[1 - model.alpha, model.alpha], [model.beta, 1 - model.beta]]
    paths = {((), opening, ()): 1.0}
    for code in codes:
        longer = {}
        for (regimes, gold, poison), weight in paths.items():
            for regime, g, p in product(range(2), repeat=3):
                waits = regime and model.action == "insert"
                if code not in (GAP, (g, p)[regime]) or (waits and g):
                    continue
                step = chain[regimes[-1]][regime] if regimes else (1 - rate, rate)[regime]
                step *= chance(model.poison, poison, p)
                step *= 1 if waits else chance(model.gold, gold, g)
                key = ((*regimes, regime), gold if waits else (*gold, g), (*poison, p))
                longer[key] = weight * step
        paths = longer
    return paths


def random_model(action, poison_order):
    rng = np.random.default_rng(1)
    contexts = [(), (0,), (1,), (2,), (0, 1), (1, 1), (2, 0), (0, 1, 1)]
    trees = ContextTree(2, contexts, []), ContextTree.of_order(poison_order, 2)
    sources = [LabelSource(t, rng.dirichlet([1, 1], (1, len(t.contexts)))) for t in trees]
    return LabelModel(0.2, 0.35, *sources, action)


@pytest.mark.parametrize("action", ["replace", "insert"])
@pytest.mark.parametrize("poison_order", [0, 1])
@pytest.mark.parametrize("stored", [10**6, 64])
def test_the_filter_equals_the_sum_over_all_paths(action, poison_order, stored, monkeypatch):
    monkeypatch.setattr(label_filter, "_MOST_STORED", stored)
    model, cases = random_model(action, poison_order), ([0, 1, 1, GAP, 0], [0, 0, 1])
    likelihood, probabilities = 1.0, []
    for codes in cases:
        paths = all_paths(model, codes, opening=(2,))
        weights, regimes = np.array(list(paths.values())), np.array([key[0] for key in paths])
        likelihood *= weights.sum()
        probabilities += list(weights @ regimes / weights.sum())
    sequence = LabelSequence(np.concatenate(cases), np.isin(np.arange(8), [0, 5]), has_cases=True)
    found = model.smooth(sequence)
    assert found.log_likelihood == pytest.approx(np.log(likelihood), abs=1e-12)
    assert found.probabilities == pytest.approx(probabilities, abs=1e-12)
    assert model.log_likelihood(sequence) == pytest.approx(np.log(likelihood), abs=1e-12)


@pytest.mark.parametrize("action", ["replace", "insert"])
@pytest.mark.parametrize("poison_order", [0, 1])
def test_the_expected_counts_are_those_of_all_paths(action, poison_order):
    model, codes = random_model(action, poison_order), [0, 1, GAP, 1, 0]
    paths = all_paths(model, codes)
    switches, shown = np.zeros((2, 2)), np.zeros((2, 2))
    total = sum(paths.values())
    for (regimes, _, _), weight in paths.items():
        np.add.at(switches, (regimes[:-1], regimes[1:]), weight / total)
        for regime, code in zip(regimes, codes, strict=True):
            shown[regime, code] += (code != GAP) * weight / total
    found = model.smooth(LabelSequence.unbroken(codes))
    assert found.switches == pytest.approx(switches)
    assert found.gold_counts.sum(axis=(0, 1)) == pytest.approx(shown[0])
    assert found.poison_counts.sum(axis=(0, 1)) == pytest.approx(shown[1])


def test_a_repair_is_the_likeliest_of_all_gold_paths():
    model, codes = random_model("replace", 0), np.array([0, 1, 0, 0, 1, 1, 0, 1, 0, 0])
    flagged = np.isin(np.arange(10), [2, 3, 6])
    paths = [p for p in product(range(2), repeat=10) if (p == codes)[~flagged].all()]
    best = max(paths, key=lambda p: np.prod([chance(model.gold, p[:t], p[t]) for t in range(10)]))
    assert tuple(model.repair(LabelSequence.unbroken(codes), flagged)) == best


@pytest.mark.parametrize(
    ("method", "poison", "action", "n"),
    [
        ("likelihood", NOISE, "replace", 5000),
        ("likelihood", NOISE, "insert", 5000),
        ("h4m", BACKWARDS, "replace", 5000),
        ("integral", NOISE, "replace", 100_000),
        ("sup", NOISE, "insert", 100_000),
        ("pairwise", NOISE, "replace", 100_000),
    ],
)
def test_each_method_recovers_the_truth(method, poison, action, n):
    rng, truth = np.random.default_rng(2), LabelPoisoning(0.15, 0.3, RING, poison, action)
    sample, clean = truth.simulate(rng, n), LabelSequence.unbroken(RING.path(rng, n))
    problem = LabelProblem(LabelSequence.unbroken(sample.series), 6, clean)
    found = estimate_labels(method, problem)
    assert (found.alpha, found.beta) == pytest.approx((0.15, 0.3), abs=0.05)
    assert (found.model.action, found.model.gold.tree.order) == (action, 1)
    assert found.poison_law() == pytest.approx(poison.over(RING.labels).stationary, abs=0.05)
    bayes = np.mean((truth.bayes_probabilities(sample.series) > 0.5) != sample.states)
    assert np.mean((found.probabilities() > 0.5) != sample.states) < bayes + 0.01


def test_where_the_regimes_are_seen_the_standard_errors_are_binomial():
    poison = LabelChain.from_probabilities({"x": 0.5, "y": 0.5})
    sample = LabelPoisoning(0.05, 0.25, RING, poison).simulate(np.random.default_rng(3), 4000)
    transitions = RING.over([*RING.labels, "x", "y"]).transitions
    problem = LabelProblem(LabelSequence.unbroken(sample.series), 8, transitions=transitions)
    found = estimate_labels("likelihood", problem)
    theta, steps = np.array([found.alpha, found.beta]), np.bincount(sample.states)
    assert np.diag(found.covariance()) == pytest.approx(theta * (1 - theta) / steps, rel=0.1)


def test_missed_poison_does_not_make_an_unaided_chain_too_smooth():
    uniform = LabelChain.from_probabilities(dict.fromkeys(range(6), 1 / 6))
    sample = LabelPoisoning(0.05, 0.2, RING, uniform).simulate(np.random.default_rng(6), 4000)
    found = estimate_labels("likelihood", LabelProblem(LabelSequence.unbroken(sample.series), 6))
    without_poison = choose_contexts([LabelSequence.unbroken(sample.gold)], 6, 1)
    assert found.model.gold.tree.strengths == without_poison.strengths


def test_clean_sequences_have_no_poison():
    rng = np.random.default_rng(4)
    for _ in range(5):
        series, clean = (LabelSequence.unbroken(RING.path(rng, n)) for n in (1000, 300))
        problem = LabelProblem(series, 6, clean, options=Options(test=True))
        assert estimate_labels("likelihood", problem).alpha == 0


def test_independent_labels_are_not_split_into_two_processes():
    rng = np.random.default_rng(0)
    problem = LabelProblem(
        LabelSequence.unbroken(rng.choice(3, 500)), 3, options=Options(test=True)
    )
    assert estimate_labels("likelihood", problem).alpha == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_common_phrase_that_needs_a_long_context_is_not_poison(seed):
    erratic_at_first_order = [4, 4, 5, 4, 4, 4, 5, 5, 4, 5, 5, 5]
    phrases = [[0, 1, 2, 3], [0, 4, 1, 5, 3], [0, 2, 1, 3], erratic_at_first_order]
    chosen = np.random.default_rng(seed).choice(4, 400, p=[0.7 / 3] * 3 + [0.3])
    series = LabelSequence.unbroken(np.concatenate([phrases[k] for k in chosen]))
    found = estimate_labels("likelihood", LabelProblem(series, 6))
    assert np.mean(found.probabilities() > 0.5) < 0.01


def test_a_longer_context_is_chosen_only_where_it_helps():
    rng = np.random.default_rng(5)
    codes = [0, 1]
    for slip in rng.random(2000) < 0.1:
        codes.append((codes[-1] + codes[-2] + slip) % 3)
    assert choose_contexts([LabelSequence.unbroken(codes)], 3, None).order == 2
    assert choose_contexts([LabelSequence.unbroken(RING.path(rng, 2000))], 6, None).order == 1


def test_linind_is_zero_for_two_labels_and_else_the_sine():
    two = LabelChain.from_transitions({0: {0: 0.85, 1: 0.15}, 1: {0: 0.15, 1: 0.85}})
    poison = LabelChain.from_probabilities({0: 0.1, 1: 0.9})
    assert LabelPoisoning(0.1, 0.3, two, poison).linind() == pytest.approx(0, abs=1e-7)
    # For a cycle of three and poison of one label, the cosine is −1/(2·√2).
    cycle = LabelChain.from_sequence("abcabc")
    found = LabelPoisoning(0.1, 0.3, cycle, LabelChain.from_probabilities({"a": 1})).linind()
    assert found == pytest.approx(np.sqrt(7 / 8))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"a": {"b": 0.9}, "b": {"a": 1}}, "from 'a' sum to 0.9"),
        ({"a": {"b": 1}}, "lead to 'b', which has no row"),
        ({"a": {"a": 1.5, "b": -0.5}, "b": {"a": 1}}, "a number from 0 to 1"),
        ({"a": {"b": 0.5, "c": 0.5}, "b": {"b": 1}, "c": {"c": 1}}, "'b' and 'c' never lead"),
    ],
)
def test_bad_transitions_are_refused_by_name(rows, words):
    with pytest.raises(InputError, match=words):
        LabelChain.from_transitions(rows)


def test_thinning_separate_pairs_joins_none_of_them():
    pairs = LabelSequence(np.tile([0, 1], 3000), starts=np.arange(6000) % 2 == 0)
    thinned = pairs.thinned(2000)
    assert list(thinned.codes) == [0, 1] * 1000
    assert list(thinned.starts) == [True, False] * 1000
