"""The names of a table's columns: recorded in `fit`, and checked afterwards."""

from typing import Any

from sklearn.utils.validation import validate_data

_NAMES_DIFFER = "The feature names should match those that were passed during fit"


def check_header(estimator: Any, X: Any, *, reset: bool, **options: Any) -> Any:
    """Call `validate_data`, with a remedy in its error, and check other labels too."""
    _check_labels(estimator, X, reset)
    try:
        return validate_data(estimator, X, reset=reset, **options)
    except ValueError as error:
        if not str(error).startswith(_NAMES_DIFFER):
            raise
        raise ValueError(
            f"{error}To get the columns seen in fit, with NaN in those that you lack, "
            "call sklearn_hetero.preprocessing.stack_views(tables, "
            "columns=model.feature_names_in_)."
        ) from None


def _check_labels(estimator: Any, X: Any, reset: bool) -> None:
    """Record or check labels that are not strings, which scikit-learn passes over."""
    labels = []
    if hasattr(X, "iloc") and X.ndim == 2 and X.columns.inferred_type != "string":
        labels = [label_text(label) for label in X.columns.tolist()]
    if reset:
        vars(estimator).pop("_column_labels", None)
        if labels:
            estimator._column_labels = labels
        return
    fitted = getattr(estimator, "_column_labels", [])
    if len(labels) != len(fitted) or labels == fitted:
        return
    # The labels that pandas gives by default name nothing, until they are reordered.
    unnamed = list(map(str, range(len(labels)))) in (labels, fitted)
    if not unnamed or sorted(labels) == sorted(fitted):
        i = next(i for i, label in enumerate(labels) if label != fitted[i])
        raise ValueError(
            f"{_NAMES_DIFFER}, in the same order. Column {i} of X is {labels[i]}, but "
            f"was {fitted[i]} in fit. Select the columns as in fit, with "
            "X[X_train.columns]."
        )


def label_text(label: Any) -> str:
    """Spell a label so that 3, 3.0 and "3" are the same."""
    if isinstance(label, tuple):
        return f"({', '.join(map(label_text, label))})"
    is_whole = isinstance(label, float) and label.is_integer()
    return str(int(label) if is_whole else label)
