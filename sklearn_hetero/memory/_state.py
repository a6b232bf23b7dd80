"""The state of a memory as it is stored, in this version and in earlier ones."""

from typing import Any

import numpy as np

from ._answer.calibrated import CalibratedReadout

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
    if "_answer" in state:
        state["_answer"] = CalibratedReadout.from_lists(state["_answer"])
        state["_kernel_inverses"] = []
    if "_bits" in state:
        pairs = zip(state.pop("_bits"), state["views_"], strict=True)
        ups = (np.unpackbits(bits, axis=1, count=len(view)) for bits, view in pairs)
        state["archetypes_"] = [2 * up.astype(np.float32) - 1 for up in ups]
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
