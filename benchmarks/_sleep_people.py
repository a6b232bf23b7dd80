"""The stager on people it has not seen: five folds of the 62, from band powers."""

import copy
import os
import pickle
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from _sleep_data import (
    CHANNELS,
    EPOCH_SAMPLES,
    SUBSETS,
    TABLE,
    as_raw,
    coloured_noise,
    read_cropped,
)
from _tasks import _data_file
from sklearn.metrics import classification_report, cohen_kappa_score

from sklearn_hetero.datasets._build_stager import table_nights, train
from sklearn_hetero.sleep import SleepStager, _stager, band_powers, sleep_statistics
from sklearn_hetero.sleep._statistics import find_sleeps

STAGES = ["W", "N1", "N2", "N3", "REM"]
N3, REM = 3, 4
Night = tuple[np.ndarray, np.ndarray]


@cache
def _folds() -> list[tuple[SleepStager, list[Night]]]:
    """Return each fold's stager and held-out nights. Training takes ten minutes."""
    cohort = table_nights(_data_file(TABLE))
    folds = np.unique([night.subject for night in cohort], return_inverse=True)[1] % 5
    kept = os.environ.get("SKLEARN_HETERO_FOLDS")
    result = []
    for fold in range(5):
        path = Path(kept, f"fold{fold}.pickle") if kept else None
        if path and path.exists():
            stager = pickle.loads(path.read_bytes())
        else:
            stager = train([cohort[i] for i in np.flatnonzero(folds != fold)])
            if path:
                path.write_bytes(pickle.dumps(stager))
        held_out = [cohort[i] for i in np.flatnonzero(folds == fold)]
        result.append((stager, [(n.powers.astype(float), n.stages) for n in held_out]))
    return result


def _held_out() -> Iterator[tuple[SleepStager, np.ndarray, np.ndarray]]:
    return ((stager, X, y) for stager, nights in _folds() for X, y in nights)


def _only(X: np.ndarray, subset: str) -> np.ndarray:
    return np.where(np.isin(CHANNELS, SUBSETS[subset])[:, None], X, np.nan)


@cache
def _staged(subset: str) -> list[np.ndarray]:
    return [stager.predict(_only(X, subset)) for stager, X, _ in _held_out()]


def _pair(y: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Stack the scored epochs' stages and predictions. An unstaged one is an error."""
    return np.stack([y, predicted])[:, y >= 0]


def _accuracy(pairs: list[np.ndarray]) -> float:
    return np.equal(*np.hstack(pairs)).mean()


def people() -> None:
    """Whole nights, naps and excerpts, and the minutes of each stage."""
    names = ["Fpz-Cz", "Pz-Oz", "EOG", "All three"]
    scorings = [y for _, _, y in _held_out()]
    results = {("Nights", x): list(map(_pair, scorings, _staged(x))) for x in names}
    for stager, X, y in _held_out():
        nap = max(np.argmax(y > 0) - 20, 0)
        halves = [slice(start, start + 60) for start in range(0, len(y) - 59, 60)]
        deep = [half for half in halves if np.mean(y[half] == N3) >= 0.25]
        for case, parts, subsets in [
            ("Naps of 45 minutes", [slice(nap, nap + 90)], names),
            ("Half hours of deep sleep", deep, ["Fpz-Cz"]),
        ]:
            for name in subsets:
                results.setdefault((case, name), []).extend(
                    _pair(y[part], stager.predict(_only(X[part], name)))
                    for part in parts
                )

    print(f"{'Unseen people':40}Accuracy  Kappa  N3 found")
    for (case, name), pairs in results.items():
        y, predicted = np.hstack(pairs)
        print(
            f"{case:26}{name:14}{_accuracy(pairs):8.1%}"
            f"{cohen_kappa_score(y, predicted):7.3f}"
            f"{np.mean(predicted[y == N3] == N3):10.1%}"
        )
    pairs = results["Nights", "All three"]
    each = np.percentile([_accuracy([pair]) for pair in pairs], [0, 10, 50, 90, 100])
    print("\nAll three, by night (worst, 10%, median, 90%, best):", each.round(3))
    print(
        classification_report(
            *np.hstack(pairs), labels=range(5), target_names=STAGES, digits=3
        )
    )
    _print_agreement(pairs)


def _bland_altman(errors: np.ndarray) -> tuple[float, str]:
    """Return the bias, and the 95% limits of agreement as text."""
    bias, reach = errors.mean(), 1.96 * errors.std(ddof=1)
    return bias, f"{bias - reach:+.0f} to {bias + reach:+.0f}"


def _print_agreement(pairs: list[np.ndarray]) -> None:
    """Print Bland and Altman's bias and 95% limits of agreement, in minutes."""
    print(f"{'Minutes a night':30}Scored   Bias  Limits of agreement")
    much = [pair for pair in pairs if np.sum(pair[0] == N3) >= 160]
    for name, stages, nights in [
        ("Total sleep time", [1, 2, 3, 4], pairs),
        *((name, [stage], pairs) for stage, name in enumerate(STAGES)),
        (f"N3, {len(much)} nights with 80 or more", [N3], much),
    ]:
        scored, found = np.array([np.isin(p, stages).sum(axis=1) / 2 for p in nights]).T
        bias, limits = _bland_altman(found - scored)
        print(f"{name:30}{scored.mean():6.0f}{bias:+7.1f}  {limits}")


def _statistics(stages: np.ndarray, **options: object) -> tuple[dict, bool]:
    """Return a night's statistics, and whether they came with a warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return sleep_statistics(stages, **options), bool(caught)


def _around_main_sleep(y: np.ndarray) -> tuple[float, float]:
    """Stand in for the lights, which the table lacks: half an hour either side."""
    main = max(find_sleeps(y), key=lambda sleep: np.sum(y[sleep] > 0))
    return 30 * max(main.start - 60, 0), 30 * min(main.stop + 60, len(y))


def _print_errors(title: str, scored: list[dict], found: list[dict]) -> None:
    print(f"{title:28}Nights  Scored   Bias  Limits of agreement  Median error")
    for name in ("sleep_latency", "rem_latency", "waso", "n_awakenings"):
        pairs = np.array([[night[name] for night in x] for x in (scored, found)])
        truth, ours = pairs[:, ~np.isnan(pairs).any(axis=0)]
        bias, limits = _bland_altman(ours - truth)
        print(
            f"{name:28}{len(truth):6}{truth.mean():8.0f}{bias:+7.1f}  {limits:21}"
            f"{np.median(np.abs(ours - truth)):.1f}"
        )


def statistics() -> None:
    """The latencies and awakenings beside the scorer's, and the nights warned of."""
    scorings = [y for _, _, y in _held_out()]
    windows = {"cropped": [None] * len(scorings)}
    windows["main sleep"] = list(map(_around_main_sleep, scorings))
    for subset in ("All three", "Fpz-Cz"):
        staged = _staged(subset)
        for window, lights in windows.items():
            scored, found = (
                [_statistics(y, lights=x)[0] for y, x in zip(ys, lights, strict=True)]
                for ys in (scorings, staged)
            )
            _print_errors(f"{subset}, {window}", scored, found)
        warned = [_statistics(stages)[1] for stages in staged]
        own = [
            _statistics(y, predicted=stages)[1] or alone
            for y, stages, alone in zip(scorings, staged, warned, strict=True)
        ]
        # The next night is, half of the time, the same person's other one.
        others = [
            _statistics(y[: len(stages)], predicted=stages[: len(y)])[1]
            for y, stages in zip(scorings[1:], staged, strict=False)
        ]
        print(
            f"Warned of {len(staged)}: {sum(warned)} alone, {sum(own)} with their "
            f"scoring; {sum(others)} of {len(others)} with the next night's\n"
        )


def early_rem() -> None:
    """False REM within 15 minutes of sleep onset, and true REM that is put there."""
    for subset, is_doubted in product(("All three", "Fpz-Cz"), (False, True)):
        false, true = [], []
        for trained, X, y in _held_out():
            stager, X = copy.copy(trained), _only(X, subset)
            stager.early_rem_odds_ = trained.early_rem_odds_ if is_doubted else 1.0
            ours, theirs = (_statistics(s)[0] for s in (stager.predict(X), y))
            false.append(ours["rem_latency"] <= 15 < theirs["rem_latency"])
            # Ten minutes of the night's own REM are copied to just after sleep onset.
            starts = np.flatnonzero(np.convolve(y == REM, np.ones(20), "valid") == 20)
            for start in starts[:1]:
                onset = np.argmax(y > 0) + 2
                rows = np.r_[:onset, start : start + 20, onset : len(y)]
                true.append(REM in stager.predict(X[rows])[onset : onset + 20])
        print(
            f"{subset:10}odds {stager.early_rem_odds_:.1f}: false in {sum(false)} of "
            f"{len(false)} nights, true found in {sum(true)} of {len(true)}"
        )


def seeds() -> None:
    """SC4001 by each fold's three models alone, and by their average."""
    microvolts, y = read_cropped()
    X, alone, averaged = band_powers(as_raw(microvolts)), [], []
    for stager, _ in _folds():
        averaged.append(np.mean(stager.predict(X) == y))
        for start in range(0, len(stager.encoders_), 2):
            single = copy.copy(stager)
            single.encoders_ = stager.encoders_[start : start + 2]
            single.memories_ = stager.memories_[start : start + 2]
            alone.append(np.mean(single.predict(X) == y))
    for name, scores in {"single models": alone, "averages": averaged}.items():
        print(f"SC4001 by {len(scores)} {name}: {min(scores):.1%} to {max(scores):.1%}")


def faulty_people() -> None:
    """The same nights with faults in their band powers, with and without repair."""

    def no_repair(powers: np.ndarray, first_pass: Callable) -> tuple:
        return powers, first_pass(powers), []

    print(f"{'Unseen people, three channels':46}Unrepaired  Repaired  Reported  Usable")
    for case, (kinds, spoil) in _faults().items():
        rng = np.random.default_rng(0)
        plain, repaired, reported, usable = [], [], [], []
        for stager, X, y in _held_out():
            spoilt = spoil(X, y, rng)
            with mock.patch.object(_stager, "repair", no_repair):
                plain.append(_pair(y, stager.predict(spoilt)[: len(y)]))
            staged = stager._stage(spoilt)
            repaired.append(_pair(y, _stager.likeliest(staged.probabilities)[: len(y)]))
            reported.append(any(f.kind in kinds for own in staged.faults for f in own))
            # Of what was added after the night, or else of the night.
            usable.append(staged.usable[len(y) % len(spoilt) :])
        print(
            f"{case:46}{_accuracy(plain):10.2%}{_accuracy(repaired):10.2%}"
            f"{np.mean(reported):10.1%}{np.concatenate(usable).mean():8.2%}",
            flush=True,
        )


def _faults() -> dict[str, tuple[list[str], Callable]]:
    """Return the kinds of report that each case counts, and how it spoils a night."""
    shape = (len(CHANNELS), 1400 * EPOCH_SAMPLES)
    pink, brown = (band_powers(as_raw(coloured_noise(shape, e))) for e in (1, 2))
    hiss = _white_noise_powers(shape)
    microvolts, stages = read_cropped()
    theta = np.median(band_powers(as_raw(microvolts))[stages > 0, :, 1], axis=0)

    def later(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Mark the epochs after a random moment in the middle 80% of the sleep."""
        start = np.quantile(np.flatnonzero(y > 0), rng.uniform(0.1, 0.9))
        return (np.arange(len(y)) >= start)[:, None, None]

    def gain(factors: list[float]) -> Callable:
        return lambda X, y, rng: X + later(y, rng) * 2 * np.log(factors)[:, None]

    def add_hiss(X: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        # The table has no absolute level, so each night is given SC4001's theta.
        X = X + (theta - np.median(X[y > 0, :, 1], axis=0))[:, None]
        noisy = np.logaddexp(X, hiss[rng.integers(len(hiss), size=len(y))])
        return np.where(later(y, rng), noisy, X)

    def loosen(X: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = pink[rng.integers(len(pink), size=len(y))]
        return np.where(later(y, rng) & (np.arange(3) == 0)[:, None], noise, X)

    return {
        "Clean (reported: any step)": (["step", "noise"], lambda X, y, rng: X),
        "Gain doubles": (["step"], gain([2, 2, 2])),
        "Gain of Fpz-Cz halves": (["step"], gain([0.5, 1, 1])),
        "8 µV of white noise begins": (["noise"], add_hiss),
        "Fpz-Cz turns to 1/f noise": (["lost contact"], loosen),
        "Two hours of 1/f² noise follow (usable: those)": (
            ["lost contact"],
            lambda X, y, rng: np.vstack([X, rng.permutation(brown)[:240]]),
        ),
    }


def _white_noise_powers(shape: tuple[int, int]) -> np.ndarray:
    """Return the band powers of 8 µV of white noise, which would be blanked as dead."""
    with mock.patch(
        "sklearn_hetero.sleep._staging.spectra.blank_dead_signals"
    ) as blank:
        blank.side_effect = lambda epochs, **options: epochs
        return band_powers(as_raw(8 * coloured_noise(shape, 0)))
