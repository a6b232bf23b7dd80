"""The state of a memory as it is stored, in this version and in earlier ones."""

from typing import Any

import numpy as np

from ._answer.calibrated import FixedSets, StackedReadout, answer_from_lists
from ._answer.cases import rows_by_case, stand_ins, view_sets
from ._answer.kernel_ridge import KernelRegression
from ._answer.least_squares import Examples
from ._answer.stacking import Answer, HeldOut, Regression, Stacking, Term
from ._rows import pack_layers

# Parameters that earlier versions lack, with the values that keep their behaviour.
ADDED_PARAMETERS = {
    "self_coupling": True,
    "step_size": 0.25,
    "max_archetypes": None,
    "calibrate": True,
}


def compact(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state as plain arrays and lists, with large archetypes as bits."""
    state = dict(state)
    if "_answer" in state:
        del state["_kernel_inverses"]
        state["_answer"] = state["_answer"].to_lists()
        if state["archetypes_"][0].dtype == np.float32:
            archetypes = state.pop("archetypes_")
            state["_bits"] = [np.packbits(a > 0, axis=1) for a in archetypes]
    return state


def restore(state: dict[str, Any]) -> dict[str, Any]:
    """Return any stored state in today's form, with the answers that it had."""
    state = ADDED_PARAMETERS | state
    if "_gains" in state:
        _first_to_second(state)
    if "_calibration" in state:
        _second_to_third(state)
    if "_bits" in state:
        pairs = zip(state.pop("_bits"), state["views_"], strict=True)
        ups = (np.unpackbits(bits, axis=1, count=len(view)) for bits, view in pairs)
        state["archetypes_"] = [2 * up.astype(np.float32) - 1 for up in ups]
    if "_answer" in state:
        if state["_answer"][2] == "stacking":
            _third_to_fourth(state)
        state["_answer"] = answer_from_lists(state["_answer"])
        state["_kernel_inverses"] = []
    return state


def _first_to_second(state: dict[str, Any]) -> None:
    gains, bias = state.pop("_gains"), state.pop("_class_bias")
    exponent = np.array([state.pop("_gain_exponent")])
    corrections = np.zeros((len(gains) + 1, len(bias)))
    state["_calibration"] = [gains, exponent, corrections, bias]
    state["_is_fused"] = False
    state["_readout_arrays"] = state.pop("_ridge_moments") or [np.ones(len(gains))]


def _second_to_third(state: dict[str, Any]) -> None:
    name, arrays = state.pop("_fitted_readout"), state.pop("_readout_arrays")
    if name == "logistic":  # The three arrays of each set of views came in turn.
        arrays = [arrays[0::3], arrays[1::3], arrays[2::3]]
    if state.pop("_is_fused"):
        gains, corrections, by_view, (exponent,), factors = state.pop("_calibration")
        parameters = [gains, corrections, *by_view, float(exponent), factors]
        # It used the pool alone, and did not allow for a class that lacks a view.
        parameters += [
            False,
            np.zeros((len(corrections.T), len(by_view.T)), dtype=bool),
        ]
        state["_answer"] = [name, arrays, "stacking", parameters]
    else:
        gains, (exponent,), corrections, bias = state.pop("_calibration")
        parameters = [gains, float(exponent), corrections, bias]
        state["_answer"] = [name, arrays, "temperature", parameters]


def _third_to_fourth(state: dict[str, Any]) -> None:
    """Turn one table of factors into an answer for each set of views."""
    name, arrays, _, parameters = state["_answer"]
    gains, corrections, reductions, reliabilities, exponent, factors, _, lacks = (
        parameters
    )
    layers = state["views_"]
    n_views, sets = len(layers), view_sets(len(layers))
    regression: Regression
    if is_kernel := name == "kernel":
        one_hot = np.eye(len(lacks), dtype=bool)[state["_archetype_labels"]]
        examples = as_examples(state, one_hot)
        regression = KernelRegression.on_archetypes(examples, [], layers, len(one_hot))
    else:
        regression = FixedSets.from_lists([name, arrays])
    shared = stand_ins(n_views, fits_any_set=is_kernel)
    stacking = Stacking(
        [regression], shared, HeldOut([], np.zeros((0, n_views), bool), np.zeros(0))
    )
    pool = [reductions[:n_views], reliabilities[:n_views], np.full(n_views, exponent)]
    stacking.pool = np.array(pool)[:, :, None]

    def answer(terms: list[Term], bias: np.ndarray, pooled: np.ndarray) -> Answer:
        none = np.zeros((1 + n_views, 1))
        return Answer(terms, bias, pooled[:, None], none[0], none, none[:2])

    for k, views in enumerate(sets):
        own, pooled = 1.0, np.zeros(n_views)
        if k >= n_views:
            shares = stacking.shares(np.isin(range(n_views), views)[None])[0, :, 0]
            own, singles = factors[k - n_views, k], factors[k - n_views, :n_views]
            np.divide(singles, shares, where=shares > 0, out=pooled)
        weights = [*(a[k] for a in arrays), np.ones(n_views)] if is_kernel else []
        terms = [Term(0, views, weights, np.array([own * gains[k]]))] if own else []
        stacking.answers[views] = answer(terms, own * corrections[k], pooled)
    if not is_kernel:  # The pool alone stood in.
        pool_alone = answer([], 0 * corrections[0], np.ones(n_views))
        stacking.answers |= dict.fromkeys(shared, pool_alone)
    # A class that lacks a view is answered without it, even in a row that has all.
    rests = ~lacks[lacks.any(axis=1)] if is_kernel else lacks[:0]
    for case, rows in rows_by_case(rests, shared):
        share = np.sqrt(rests[rows][0].mean())  # of the factors for all views
        shares = stacking.shares(rests[rows])[0, :, 0]
        pooled = (
            1 - share + share * factors[-1:, :n_views].sum(axis=0) / (shares + 1e-300)
        )
        if case not in stacking.answers:
            own = share * factors[-1, -1]
            term = Term(
                0,
                case,
                [*(a[-1] for a in arrays), np.ones(n_views)],
                np.array([own * gains[-1]]),
            )
            stacking.answers[case] = answer(
                [term], own * corrections[-1], pooled * (shares > 0)
            )
    stacking.release_rows()
    state["_answer"] = StackedReadout(stacking, lacks).to_lists()


def as_examples(state: dict[str, Any], targets: np.ndarray) -> Examples:
    """Return the archetypes of an older memory, in place of the rows that it lacks."""
    layers = zip(state["archetypes_"], state["_support"].T, strict=True)
    known = [np.where(support[:, None] > 0, a, 0) for a, support in layers]
    up, down = (
        pack_layers([sign * a for a in known], state["views_"]) for sign in (1, -1)
    )
    bits = np.hstack([np.hsplit(half, 2)[0] for half in (up, down)])
    labels = state["_archetype_labels"]
    return Examples(bits, labels, np.ones(len(labels)), targets)
