"""Diagnostics of codes, archetypes and retrieval, and a scorer for chosen views."""

from ._archetypes import (
    archetype_error_probability,
    basin_collapse_index,
    dataset_entropy,
    gram_condition_number,
    gram_matrix,
    is_diagonally_dominant,
    spectral_sharpening,
    winner_margin,
    winner_overlap,
)
from ._codes import (
    inter_class_overlap,
    intra_class_overlap,
    pair_angles,
    pair_overlaps,
    self_overlap,
    separation_gap,
    simhash_overlap,
)
from ._scorer import make_view_scorer

__all__ = [
    "archetype_error_probability",
    "basin_collapse_index",
    "dataset_entropy",
    "gram_condition_number",
    "gram_matrix",
    "inter_class_overlap",
    "intra_class_overlap",
    "is_diagonally_dominant",
    "make_view_scorer",
    "pair_angles",
    "pair_overlaps",
    "self_overlap",
    "separation_gap",
    "simhash_overlap",
    "spectral_sharpening",
    "winner_margin",
    "winner_overlap",
]
