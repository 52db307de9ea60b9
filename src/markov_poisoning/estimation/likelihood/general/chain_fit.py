"""What the first-order and the general fit of the chain both offer."""

from abc import ABC, abstractmethod
from typing import Any

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.choices import Choices
from markov_poisoning.estimation.likelihood.general.model import Model
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.ties import Ties


class ChainFit(ABC):
    readings: Readings
    marginal: Any  # it maps values to `scores`, and back by `values_of`
    model: Model  # on those scores
    ties: Ties  # with the atoms of its poison
    poisoned: Array  # P(poisoned), for each reading
    criterion: float  # BIC as a log-likelihood, of the values in their own unit
    converged: bool
    has_chain = True  # or only lone strays
    uses_training = True
    roles_in_doubt = False
    is_vouched_for = True  # by clean data or labels, which show what the gold standard is like
    stands_out = False  # whether its poison does, as a whole
    why_no_chain = ""  # a sentence, if a chain fitted better and was still turned down

    @abstractmethod
    def logit_covariance(self) -> Array:
        """Of (logit α̂, logit β̂)."""

    def choices(self) -> Choices:
        return self.model.gold.choices() | {
            "transform": bool(self.marginal.is_curved),
            "free_step": False,
            "chain": self.has_chain,
            "alternating": bool(self.model.poison.alternating),
        }

    def poison_law(self) -> Any:
        """With a `cdf` and a `pdf`, if the model has one law for the poisoned values."""
        return None
