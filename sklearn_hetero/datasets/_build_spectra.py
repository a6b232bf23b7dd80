"""Rebuild the bundled table from the EDF files of SC4001.

Run it as ``python -m sklearn_hetero.datasets._build_spectra PSG HYPNOGRAM``.
"""

import argparse

import numpy as np

from ..preprocessing import SpectralFeatures
from . import read_sleep_edf
from ._spectra import DATA, TABLE_NAME


def main(arguments: list[str] | None = None) -> None:
    """Write the table that `load_sleep_spectra` reads."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("psg", help="path of SC4001E0-PSG.edf")
    parser.add_argument("hypnogram", help="path of SC4001EC-Hypnogram.edf")
    parser.add_argument(
        "--output", default=str(DATA / TABLE_NAME), help="default: the bundled table"
    )
    options = parser.parse_args(arguments)

    night = read_sleep_edf(options.psg, options.hypnogram)
    spectral = SpectralFeatures(sfreq=night.sfreq, fmin=0.5, fmax=30)
    np.savez_compressed(
        options.output,
        data=spectral.fit_transform(night.data).astype(np.float32),
        target=night.target,
        target_names=night.target_names,
        onset=night.onset,
        channels=night.channels,
        frequencies=spectral.frequencies_[0],
    )


if __name__ == "__main__":
    main()
