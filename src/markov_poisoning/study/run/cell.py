"""This module draws the data of a cell, which is one scenario at one size.

Any replicate can be drawn without the others.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from markov_poisoning.model.poisoning import Model, Trajectory
from markov_poisoning.model.training import CleanPairs, CleanSeries, NoTraining, Training
from markov_poisoning.study.spec.design import Scenario, TrainingPlan

_BLOCK = 2000  # common pairs come in blocks, so that a larger sample holds each smaller one


@dataclass(frozen=True)
class Cell:
    seed: int
    scenario: str
    n: int
    model: Model
    plan: TrainingPlan
    sweep: str = ""  # whose levels all share these random numbers

    @classmethod
    def of(cls, scenario: Scenario, n: int) -> "Cell":
        sweep = scenario.family if scenario.common_data else ""
        return cls(scenario.seed, scenario.name, n, scenario.model, scenario.training, sweep)

    def stream(self, purpose: str, number: int) -> np.random.Generator:
        """Return a generator that depends on names and numbers, and not on cores or batches."""
        key = f"{self.seed}/{self.sweep or self.scenario}/{self.n}/{purpose}/{number}".encode()
        entropy = np.frombuffer(hashlib.sha256(key).digest(), "<u4")
        return np.random.Generator(np.random.PCG64(entropy))

    def trajectory(self, replicate: int) -> Trajectory:
        """Return the replicate's series, with its hidden states and gold values."""
        simulate = self.model.simulate_aligned if self.sweep else self.model.simulate
        return simulate(self.stream("series", replicate), self.n)

    def training(self, sample: int) -> Training:
        """Return the training sample of this number, in the kind that the plan asks for."""
        gold, recording, size = self.model.gold, self.model.recording, self.plan.size(self.n)
        rng = self.stream("training", sample)
        if self.plan.kind == "pairs" and self.sweep:
            blocks = (recording.clean_pairs(gold, rng, _BLOCK) for _ in range(0, size, _BLOCK))
            return CleanPairs(*np.hstack([each.observations() for each in blocks])[:, :size])
        if self.plan.kind == "pairs":
            return recording.clean_pairs(gold, rng, size)
        if self.plan.kind == "series":
            return CleanSeries(
                recording.clean_path(gold.aligned() if self.sweep else gold, rng, size)
            )
        if self.plan.kind == "none":
            return NoTraining()
        law = gold.exact_law()
        assert law is not None  # a study that asks for it in vain is refused
        return law
