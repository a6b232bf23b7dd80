"""The state of a memory as it is stored, in this version and in earlier ones."""

from typing import Any

import numpy as np


def compact(state: dict[str, Any]) -> dict[str, Any]:
    """Pack the archetypes of a memory of every row, which are large, into bits."""
    if "archetypes_" in state and state["archetypes_"][0].dtype == np.float32:
        state = dict(state)
        state["_bits"] = [np.packbits(a > 0, axis=1) for a in state.pop("archetypes_")]
    return state


def restore(state: dict[str, Any]) -> dict[str, Any]:
    """Return any stored state in today's form, with the answers that it had."""
    state = {"self_coupling": True, "step_size": 0.25} | state
    if "_bits" in state:
        pairs = zip(state.pop("_bits"), state["views_"], strict=True)
        ups = (np.unpackbits(bits, axis=1, count=len(view)) for bits, view in pairs)
        state["archetypes_"] = [2 * up.astype(np.float32) - 1 for up in ups]
    if "_gains" in state:  # the first version
        gains, bias = state.pop("_gains"), state.pop("_class_bias")
        exponent = np.array([state.pop("_gain_exponent")])
        offsets = np.zeros((len(gains) + 1, len(bias)))
        state["_calibration"] = [gains, exponent, offsets, bias]
        state["_is_fused"] = False
        state["_readout_arrays"] = state.pop("_ridge_moments") or [np.ones(len(gains))]
    return state
