"""The hidden chain as the filter sees it: at the observed times only, across any gaps."""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.first_order.filter import forward_backward
from markov_poisoning.model.chain import poisoned_share, share_gradient


@dataclass(frozen=True, eq=False)
class Posterior:
    log_likelihood: float
    poisoned: Array  # P(poisoned | series), (n,)
    moves: Array  # the expected number of moves i → j, (2, 2)
    score: Array  # the gradient of the log-likelihood in (logit α, logit β)


class Timeline:
    def __init__(self, times: Integers) -> None:
        self.times = times
        steps = np.diff(times, prepend=times[0] - 1)
        self._steps, self.move_of = np.unique(steps, return_inverse=True)

    def smooth(self, gold: Array, poison: Array, alpha: float, beta: float) -> Posterior:
        moves, rate = self.moves(alpha, beta), poisoned_share(alpha, beta)
        log_likelihood, poisoned, counts = forward_backward(gold, poison, moves, self.move_of, rate)
        score = self.score(counts / moves, poisoned[0], alpha, beta)
        return Posterior(log_likelihood, poisoned, counts.sum(axis=0), score)

    def moves(self, alpha: float, beta: float) -> Array:
        """A transition matrix for each distance between observations. `move_of` indexes them."""
        # Over d steps, P(0 → 1) = r·(1 − λ^d) and P(1 → 0) = p·(1 − λ^d), with λ = 1 − α − β.
        rate, mixed = poisoned_share(alpha, beta), 1 - (1 - alpha - beta) ** self._steps
        enter, leave = rate * mixed, (1 - rate) * mixed
        return np.column_stack([1 - enter, enter, leave, 1 - leave]).reshape(-1, 2, 2)

    def score(self, ratios: Array, first_poisoned: float, alpha: float, beta: float) -> Array:
        """The gradient in (logit α, logit β), from each move's expected count over its chance.

        By Fisher's identity, it is that of the expected complete log-likelihood.
        """
        rate, autocorrelation = poisoned_share(alpha, beta), 1 - alpha - beta
        mixed = 1 - autocorrelation**self._steps
        by_enter, by_leave = ratios[:, 0, 1] - ratios[:, 0, 0], ratios[:, 1, 0] - ratios[:, 1, 1]
        by_rate = (by_enter - by_leave) @ mixed + (first_poisoned - rate) / (rate * (1 - rate))
        mixed_by_total = self._steps * autocorrelation ** (self._steps - 1)  # in α + β
        by_total = (rate * by_enter + (1 - rate) * by_leave) @ mixed_by_total
        by_theta = by_total + by_rate * share_gradient(alpha, beta)
        return by_theta * [alpha * (1 - alpha), beta * (1 - beta)]
