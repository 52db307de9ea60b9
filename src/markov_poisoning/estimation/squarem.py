"""SQUAREM (Varadhan and Roland, 2008): a leap along the curve through two steps of EM."""

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.compiled import part_of_kernel


@part_of_kernel
def leap(state: Array, once: Array, twice: Array, leading: int, longest: float) -> float:
    """Move `state` in place, and give the leap's length, which its `leading` entries decide."""
    move = bend = 0.0
    for i in range(leading):
        move += (once[i] - state[i]) ** 2
        bend += (twice[i] - 2 * once[i] + state[i]) ** 2
    length = min(max((move / (bend + 1e-300)) ** 0.5, 1.0), longest)
    for i in range(len(state)):
        change, curve = once[i] - state[i], twice[i] - 2 * once[i] + state[i]
        state[i] = state[i] + 2 * length * change + length**2 * curve
    return length
