"""Bringing the state of a stored memory up to date."""

from typing import Any

import numpy as np


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """Return a state of the first stored version in today's form, with its answers."""
    state = {"self_coupling": True, "step_size": 0.25} | state
    if "_gains" in state:
        gains, bias = state.pop("_gains"), state.pop("_class_bias")
        exponent = np.array([state.pop("_gain_exponent")])
        offsets = np.zeros((len(gains), len(bias)))
        state["_calibration"] = [gains, exponent, offsets, bias]
        state["_is_fused"] = False
        state["_readout_arrays"] = state.pop("_ridge_moments") or [np.ones(len(gains))]
    return state
