"""From the signals of a night to its stages. The estimator is in `sleep._stager`."""
