"""The data of one scenario at one size. Any replicate can be drawn without the others."""

import hashlib
from dataclasses import dataclass

import numpy as np

from markov_poisoning.model.poisoning import Model, Trajectory
from markov_poisoning.model.training import CleanSeries, NoTraining, Training
from markov_poisoning.study.spec.design import Scenario, TrainingPlan


@dataclass(frozen=True)
class Cell:
    seed: int
    scenario: str
    n: int
    model: Model
    plan: TrainingPlan

    @classmethod
    def of(cls, scenario: Scenario, n: int) -> "Cell":
        return cls(scenario.seed, scenario.name, n, scenario.model, scenario.training)

    def stream(self, purpose: str, number: int) -> np.random.Generator:
        """Keyed by names and numbers, so that cores, batches and order change nothing."""
        key = f"{self.seed}/{self.scenario}/{self.n}/{purpose}/{number}".encode()
        entropy = np.frombuffer(hashlib.sha256(key).digest(), "<u4")
        return np.random.Generator(np.random.PCG64(entropy))

    def trajectory(self, replicate: int) -> Trajectory:
        return self.model.simulate(self.stream("series", replicate), self.n)

    def training(self, sample: int) -> Training:
        gold, recording, size = self.model.gold, self.model.recording, self.plan.size(self.n)
        if self.plan.kind == "pairs":
            return recording.clean_pairs(gold, self.stream("training", sample), size)
        if self.plan.kind == "series":
            return CleanSeries(recording.clean_path(gold, self.stream("training", sample), size))
        if self.plan.kind == "none":
            return NoTraining()
        law = gold.exact_law()
        assert law is not None  # a study that asks for it in vain is refused
        return law
