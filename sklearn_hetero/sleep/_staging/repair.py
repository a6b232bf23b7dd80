"""Every repair that needs only a night's band powers, in its order."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from . import faults
from .contact import lost_contact
from .features import sleep_seen
from .gain import Step, find_leaps, find_steps, remove_steps
from .noise import Noise, find_noise, remove_noise

# In epochs. A step in wake is placed no more exactly than this.
_SAME_TIME = 40


def repair(
    powers: np.ndarray, first_pass: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[list[faults.Fault]]]:
    """Return the repaired powers, their first pass, and the faults of each role.

    Leaps of gain and noise are taken out first, since they would hide the sleep in
    which the smaller steps are sought.
    """
    lost = lost_contact(powers)
    powers = np.where(lost[..., None], np.nan, powers)
    found = [faults.lost_contact(role) for role in lost.T]

    leaps = find_leaps(powers)
    powers = remove_steps(powers, leaps)

    def find_gain_steps(powers: np.ndarray) -> tuple[np.ndarray, list[Step]]:
        first = first_pass(powers)
        return first, find_steps(powers, sleep_seen(powers, first))

    first, steps = find_gain_steps(powers)
    if noises := _noise_beside(steps, powers):
        powers = remove_noise(powers, noises)
        first, steps = find_gain_steps(powers)
    if steps:
        powers = remove_steps(powers, steps)
        first = first_pass(powers)

    for role, epochs in noises:
        found[role].append(faults.noise_step(epochs))
    for role, own in enumerate(found):
        own_steps = [step for step in leaps + steps if step.channel == role]
        own += _gain_faults(own_steps, len(powers))
    return powers, first, found


def _noise_beside(steps: list[Step], powers: np.ndarray) -> list[Noise]:
    """Return the noise that the steps of gain cannot explain.

    A step raises the floor too, so it is taken out before noise is believed. But a step
    just where the noise begins or ends may be that noise itself.
    """
    noises = find_noise(powers)
    edges = np.array([[n.epochs.start, n.epochs.stop] for n in noises])
    apart = [step for step in steps if (np.abs(edges - step.epoch) > _SAME_TIME).all()]
    return find_noise(remove_steps(powers, apart)) if noises and apart else noises


def _gain_faults(steps: list[Step], n_epochs: int) -> list[faults.Fault]:
    """Describe one channel's steps, each of which lasts until the next."""
    edges = sorted({step.epoch for step in steps} | {n_epochs})
    return [
        faults.gain_step(
            slice(start, stop), sum(step.size for step in steps if step.epoch == start)
        )
        for start, stop in pairwise(edges)
    ]
