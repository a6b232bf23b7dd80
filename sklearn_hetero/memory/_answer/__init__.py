"""The answer: readouts score the classes, and calibrations make probabilities."""
