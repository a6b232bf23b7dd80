"""From a recording to the band powers of whichever channels work in each role."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._epochs import EOG, EPOCH, ROLES, runs, whole_epochs
from .._recordings.recording import Recording, as_recording
from .._recordings.roles import Channel, find_candidates
from .repair import Fault, faults_in
from .spectra import RANGES, Spectra, measure_spectra, remove_sweat

# A lesser channel becomes the main one if it works for this much more of the night.
_WORTH_A_CHANGE = 0.1
_MOST_TRIES = 8
# In epochs. A shorter failure is a movement, and is neither replaced nor reported.
_SHORTEST_FAILURE = 6
# A substitute is also measured for this long around the failures, to match its level.
_CONTEXT, _LEAST_OVERLAP = 120, 10
# A fault that lets up for no longer than this is reported as one.
_LONGEST_LULL = 40

_Measure = Callable[[Channel, range], Spectra]


def band_powers(recording: Any, *, channels: Any = None) -> np.ndarray:
    """Return the log band powers of a night's frontal EEG, posterior EEG and EOG.

    These are what :class:`SleepStager` reads. Read more in :ref:`sleep`.

    Parameters
    ----------
    recording : str, path-like or mne.io.Raw
        An EDF or BDF file, or a Raw. Each channel keeps its own rate, which must be
        at least 64 Hz for an EEG and 40 Hz for the EOG.
    channels : str or list of str, default=None
        As in :func:`stage_night`. None chooses them.

    Returns
    -------
    powers : ndarray of shape (n_epochs, 3, 5)
        The natural logarithm of the power in µV², for each whole epoch of 30 s from
        the first sample, in 0.5-4, 4-8, 8-12, 12-16 and 16-30 Hz. NaN where a channel
        is absent, or dead as :func:`~sklearn_hetero.preprocessing.blank_dead_signals`
        judges it. Steady noise and steps of gain are left for the stager to find.

    Notes
    -----
    Gaps of up to 3 s are interpolated, a heartbeat that stands out is subtracted,
    and sweat is taken out of the lowest band. Where a channel that was chosen
    automatically fails, another takes its place, at the first one's level.

    The signal is filtered from 0.5 to 30 Hz, the EOG to 15 Hz, as MNE's
    ``filter_data`` does by default. Each epoch's density is Welch's median over 4 s
    Hamming windows that overlap by half, and is integrated by the trapezoid rule.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from sklearn_hetero.sleep import band_powers
    >>> volts = 1e-6 * np.random.default_rng(0).normal(size=(1, 6000)).cumsum(axis=1)
    >>> raw = mne.io.RawArray(volts, mne.create_info(["Pz-Oz"], 100, "eeg"), verbose=0)
    >>> np.isfinite(band_powers(raw)).all(axis=2)
    array([[False,  True, False],
           [False,  True, False]])
    """
    return read_powers(as_recording(recording), channels)[0]


def read_powers(
    recording: Recording, channels: Any
) -> tuple[np.ndarray, list[str | None], list[list[Bunch]]]:
    """Return the band powers, and for each role its main channel and corrections."""
    candidates = find_candidates(recording, channels)
    night = range(len(whole_epochs(0, recording.duration)))
    if not night:
        raise ValueError(
            f"Staging needs a whole epoch of {EPOCH:g} s, but {recording.name} lasts "
            f"{recording.duration:g} s. Check that it is the recording meant."
        )
    measure_any = cache(partial(measure_spectra, recording))
    values = np.full((len(night), len(ROLES), len(RANGES)), np.nan)
    lost = np.zeros(values.shape[:2], dtype=bool)
    names: list[str | None] = [None] * len(ROLES)
    corrections: list[list[Bunch]] = [[] for _ in ROLES]
    covered = np.zeros(len(night), dtype=bool)
    for role, found in enumerate(candidates):
        if not (options := found[:_MOST_TRIES]):
            continue
        # Both EEG roles are measured alike, so they share what has been measured.
        measure = partial(measure_any, EOG if role == EOG else 0)
        best = _choose(options, measure, covered)
        *passed_over, main = (measure(option, night) for option in options[: best + 1])
        covered |= main.works
        others = options[:best] + options[best + 1 :]
        values[:, role], switches = _fill_gaps(main, others, measure)
        names[role], lost[:, role] = main.name, main.lost & (not switches)
        for channel in passed_over:
            change = Fault("passed over", slice(0, len(night)), main.name)
            corrections[role] += [*_failures(channel), change.of(channel.name)]
        corrections[role] += _failures(main) + _repairs(main, main.works) + switches

    powers, sweaty = remove_sweat(values, lost)
    for name, own, epochs in zip(names, corrections, sweaty.T, strict=True):
        own += [fault.of(name) for fault in faults_in("sweat", epochs) if name]
    return powers, names, corrections


def _choose(options: list[Channel], measure: _Measure, covered: np.ndarray) -> int:
    """Return the index of the first option that works for nearly as long as any."""
    weights = 2 - covered  # An epoch that no other role covers counts twice.
    best, to_beat = 0, -1.0
    for index, channel in enumerate(options):
        share = np.average(measure(channel, range(len(covered))).works, weights=weights)
        if share > to_beat:
            best, to_beat = index, share + _WORTH_A_CHANGE if share else 0
        if to_beat >= 1:
            break
    return best


def _fill_gaps(
    main: Spectra, others: list[Channel], measure: _Measure
) -> tuple[np.ndarray, list[Bunch]]:
    """Return the main channel's powers with its failures replaced, and the switches."""
    powers, switches = np.where(main.works[:, None], main.powers, np.nan), []
    for channel in others:
        missing = np.isnan(powers[:, 0])
        if not (gaps := runs(missing, _SHORTEST_FAILURE)):
            break
        first, last = gaps[0].start - _CONTEXT, gaps[-1].stop + _CONTEXT
        other = measure(channel, range(len(powers))[max(first, 0) : last])
        differences = (powers - other.powers)[~missing & other.works]
        # Without an overlap, the stager finds any difference in level as a step.
        shift = np.median(differences, 0) if len(differences) >= _LEAST_OVERLAP else 0
        taken = np.zeros(len(powers), dtype=bool)
        for gap in gaps:
            if other.works[gap].sum() >= _SHORTEST_FAILURE:
                taken[gap] = other.works[gap]
        powers[taken] = other.powers[taken] + shift
        for run in runs(taken, bridge=_SHORTEST_FAILURE):
            switches.append(Fault("switch", run, other.name).of(main.name))
        switches += _repairs(other, taken)
    return powers if switches else main.powers, switches


def _failures(channel: Spectra) -> list[Bunch]:
    dead = runs(~channel.works & ~channel.lost, _SHORTEST_FAILURE)
    found = [Fault("no signal", run) for run in dead]
    found += faults_in("lost contact", channel.lost)
    return [fault.of(channel.name) for fault in found]


def _repairs(channel: Spectra, used: np.ndarray) -> list[Bunch]:
    """Describe what was done to a channel's samples, in the epochs that were used."""
    found = faults_in("heartbeat", channel.had_heartbeat & used, _LONGEST_LULL)
    found += faults_in("gaps", channel.had_gaps & used, _LONGEST_LULL)
    return [fault.of(channel.name) for fault in found]
