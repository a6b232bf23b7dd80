"""scikit-learn's own checks, on every estimator."""

import pytest
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import (
    estimator_checks_generator,
    parametrize_with_checks,
)

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroClassifier,
    HeteroImputer,
    HeteroRegressor,
    LDASimHashEncoder,
    LearnedHashEncoder,
    RelevanceHashEncoder,
    SimHashEncoder,
)
from sklearn_hetero.preprocessing import ViewScreen

TRANSFORMERS = [
    SimHashEncoder(),
    SimHashEncoder(offsets=True, n_spins=16),
    LDASimHashEncoder(),
    LDASimHashEncoder(offsets=True, n_spins=16),
    LDASimHashEncoder(axes="all", standardize=False, power=0.5, n_spins=16),
    LearnedHashEncoder(16, n_epochs=2, n_spins=16),
    RelevanceHashEncoder(n_axis_steps=1, mark_gaps=True, n_spins=16),
    HeteroImputer(),
    ViewScreen(),
]
ESTIMATORS = [
    *TRANSFORMERS,
    HeteroAssociativeMemory(),
    HeteroAssociativeMemory(rule="dense", readout="overlap", class_weight="balanced"),
    HeteroAssociativeMemory(rule="projection", n_archetypes=3, readout="ridge"),
    HeteroAssociativeMemory(rule="kernel", n_archetypes=None, readout="kernel"),
    HeteroAssociativeMemory(n_archetypes=None, max_archetypes=12, readout="kernel"),
    HeteroAssociativeMemory(n_archetypes=2, readout="logistic"),
    HeteroClassifier(),
    HeteroRegressor(),
]

# The checks feed the memory a few continuous features, and it rightly warns of that.
pytestmark = pytest.mark.filterwarnings("ignore:.*archetypes.* coincide:UserWarning")


@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_no_tag_switches_the_checks_off(estimator):
    assert len(list(estimator_checks_generator(estimator))) >= 44


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names_are_checked(estimator):
    name = type(estimator).__name__
    estimator_checks.check_dataframe_column_names_consistency(name, estimator)


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
# These checks fit on a DataFrame and transform an array, and the reverse.
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_feature_names_and_set_output(transformer, check):
    getattr(estimator_checks, check)(type(transformer).__name__, transformer)
