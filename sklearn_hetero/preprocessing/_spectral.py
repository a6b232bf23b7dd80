"""Short-time Fourier features of signals."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.signal import spectrogram
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base import BaseTransformer
from .._tables import check_table, input_feature_names, read_floats
from .._utils.blocks import row_blocks
from .._utils.validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    check_result_size,
    check_size,
    unchanged_on_error,
)
from .._utils.views import Views, as_indexer, resolve_views
from .._utils.warn import warn_user

_TAPERS = ("hann", "hamming", "blackman", "boxcar")

# Framed samples in a stretch. Fixed, so that sums round alike in any batch.
STRETCH = 2**16


class SpectralFeatures(BaseTransformer):
    """Power spectra of signals, as one block of columns per channel.

    X is either ``(n_rows, n_channels, n_times)``, or a table in which each view
    holds the samples of one channel. Each signal is cut into overlapping frames,
    which lose their mean and are tapered, as in :func:`scipy.signal.welch`.

    Parameters
    ----------
    sfreq : float, default=1.0
        Sampling rate, in Hz.
    window : int, default=256
        Length of a frame, in samples. A signal of that length or less is one
        frame, of its own length.
    overlap : float, default=0.5
        Share of a frame that the next one covers too, in [0, 1). It is rounded down
        to whole samples.
    fmin : float, default=None
        Lowest frequency to keep, in Hz. None keeps them from 0.
    fmax : float, default=None
        Highest frequency to keep, in Hz. None keeps them up to ``sfreq / 2``.
    average : bool, default=True
        True averages the frames, which gives Welch's spectrum. False keeps the
        spectrum of every frame, one after the other.
    log : bool, default=True
        Whether to take the natural logarithm of the power density.
    views : int, list or None, default=None
        The channels of a 2-D X: None for one, a number of equal blocks, a list of
        widths, or a list of column selectors. A 3-D X needs none.
    taper : {"hann", "hamming", "blackman", "boxcar"}, default="hann"
        Shape of the window. With "boxcar" and one frame, a circular shift of the
        signal leaves its spectrum unchanged.

    Attributes
    ----------
    frequencies_ : list of ndarray
        The frequencies kept for each channel, in Hz.
    widths_ : list of int
        Number of output columns of each channel: the next step's `views`.
    n_features_in_ : int
        Number of columns seen in `fit`, or of channels if X was 3-D.
    feature_names_in_ : ndarray of str
        Names of the columns seen in `fit`, if they were all strings.

    Notes
    -----
    A frame that holds a NaN is left out of the average, or is NaN with
    ``average=False``. A channel with no complete frame is NaN: a missing view.

    Before the logarithm, power is raised to at least 2e-16 times the signal's mean
    power. A flat signal has none, and borrows the channel's median from `fit`. So
    log power is finite, and a change of units only adds a constant to it.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.preprocessing import SpectralFeatures
    >>> t = np.arange(1000) / 100
    >>> X = np.sin(2 * np.pi * np.array([[[5], [12]]]) * t)  # one row, two channels
    >>> spectral = SpectralFeatures(sfreq=100, window=100, fmin=1, fmax=30)
    >>> spectra = spectral.fit_transform(X)
    >>> spectral.widths_
    [30, 30]
    >>> spectral.frequencies_[0][spectra.reshape(2, 30).argmax(axis=1)]
    array([ 5., 12.])
    """

    def __init__(
        self,
        *,
        sfreq: float = 1.0,
        window: int = 256,
        overlap: float = 0.5,
        fmin: float | None = None,
        fmax: float | None = None,
        average: bool = True,
        log: bool = True,
        views: Views = None,
        taper: str = "hann",
    ) -> None:
        self.sfreq = sfreq
        self.window = window
        self.overlap = overlap
        self.fmin = fmin
        self.fmax = fmax
        self.average = average
        self.log = log
        self.views = views
        self.taper = taper

    def fit(self, X: Any, y: Any = None) -> Self:
        """Lay out the frames and frequencies, and note each channel's scale.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_channels, n_times) or (n_rows, n_features)
            The signals. NaN marks a missing sample.
        y : None
            Ignored.

        Returns
        -------
        self : SpectralFeatures
            The fitted transformer.
        """
        with unchanged_on_error(self):
            self._sfreq = check_real("sfreq", self.sfreq, include_minimum=False)
            self._taper = check_option("taper", self.taper, _TAPERS)
            self._average = check_flag("average", self.average)
            self._log = check_flag("log", self.log)
            window = check_integer("window", self.window, minimum=2)
            overlap = check_real(
                "overlap", self.overlap, maximum=1, include_maximum=False
            )

            X = self._check_signals(X, reset=True)
            self._columns = self._find_channels(X)
            lengths = np.array(
                list(map(len, self._columns)) or X.shape[2:] * X.shape[1]
            )
            self._windows = np.minimum(min(window, X.shape[-1]), lengths)
            # The slack is for 0.29 × 100, which comes out just under 29.
            shared = (overlap * self._windows * (1 + 1e-7)).astype(int)
            self._hops = np.maximum(self._windows - shared, 1)
            self._n_frames = 1 + (lengths - self._windows) // self._hops
            check_size(
                f"The {self._n_frames.max():,} frames of one signal",
                (8.0 * self._n_frames * self._windows).max(),
                remedy="Lower overlap, or cut the signal into epochs.",
            )
            self._bins = [self._find_bins(size) for size in self._windows]
            self._flat_power = [
                self._typical_power(X, i, n) for i, n in enumerate(lengths)
            ]
            self.frequencies_ = [
                bins * self._sfreq / size
                for bins, size in zip(self._bins, self._windows, strict=True)
            ]
            self.widths_ = [
                len(bins) * (1 if self._average else int(n_frames))
                for bins, n_frames in zip(self._bins, self._n_frames, strict=True)
            ]
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the spectra of the channels, side by side.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_channels, n_times) or (n_rows, n_features)
            The signals, laid out as in `fit`.

        Returns
        -------
        spectra : ndarray of shape (n_rows, n_features_out)
            Power density in X's units squared per Hz, or its logarithm.
        """
        check_is_fitted(self)
        X = self._check_signals(X, reset=False)
        dtype = np.dtype(np.float32 if X.dtype == np.float32 else np.float64)
        check_result_size(
            "The spectra",
            len(X) * sum(self.widths_) * dtype.itemsize,
            remedy="Transform fewer rows at a time, or lower overlap or fmax.",
        )
        spectra = np.empty((len(X), sum(self.widths_)), dtype)
        blocks = np.split(spectra, np.cumsum(self.widths_)[:-1], axis=1)
        for channel, block in enumerate(blocks):
            n_samples = self._windows[channel] * self._frames_per_stretch(channel)
            for rows in row_blocks(len(X), 56 * n_samples):
                self._write(self._powers(X, rows, channel), channel, block[rows])
        return spectra

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output columns, as in ``view0_12.5Hz`` or ``view0_frame3_12.5Hz``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in `fit`.

        Returns
        -------
        names : ndarray of str
            One name per output column.
        """
        input_feature_names(self, input_features)
        check_size(
            f"The names of {sum(self.widths_):,} columns",
            100 * sum(self.widths_),
            remedy="Use average=True, or lower overlap or fmax.",
        )
        names = [
            f"view{channel}{'' if self._average else f'_frame{frame}'}_{hz:.8g}Hz"
            for channel, frequencies in enumerate(self.frequencies_)
            for frame in range(self.widths_[channel] // len(frequencies))
            for hz in frequencies
        ]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _check_signals(self, X: Any, *, reset: bool) -> np.ndarray:
        X = check_table(self, X, reset=reset, allow_signals=True)
        if reset:
            self._row_shape = list(X.shape[1:])
        if list(X.shape[1:]) != self._row_shape:
            raise ValueError(
                f"The rows of X have shape {X.shape[1:]}, but those seen in fit had "
                f"shape {tuple(self._row_shape)}."
            )
        return X

    def _find_channels(self, X: np.ndarray) -> list[np.ndarray]:
        """Return the columns of each channel of a 2-D X. A 3-D X has none."""
        if X.ndim == 2:
            names = getattr(self, "feature_names_in_", None)
            return resolve_views(self.views, X.shape[1], names)
        _, n_channels, n_times = X.shape
        views = n_channels if self.views is None else self.views
        if not isinstance(views, int | np.integer) or views != n_channels:
            raise ValueError(
                f"The views of a 3-D X are its {n_channels} channels; got "
                f"views={views!r}. Leave views at None."
            )
        if n_times < min(n_channels, self.window):
            warn_user(
                f"X is read as {n_channels} channels of only {n_times} samples. If "
                "time is its second axis, pass X.transpose(0, 2, 1)."
            )
        return []

    def _find_bins(self, window: int) -> np.ndarray:
        """Return the indices of the Fourier coefficients from fmin to fmax."""
        nyquist, spacing = self._sfreq / 2, self._sfreq / window
        fmin = 0 if self.fmin is None else check_real("fmin", self.fmin)
        fmax = nyquist if self.fmax is None else check_real("fmax", self.fmax)
        if not fmin <= fmax <= nyquist:
            raise ValueError(
                f"fmin <= fmax <= sfreq / 2 must hold; got fmin={self.fmin}, "
                f"fmax={self.fmax} and sfreq={self.sfreq}."
            )
        bins = np.arange(window // 2 + 1)
        # The slack keeps a bound that falls on a bin, however the division rounds.
        bins = bins[(bins >= fmin / spacing - 1e-9) & (bins <= fmax / spacing + 1e-9)]
        if not len(bins):
            raise ValueError(
                f"Frames of {window} samples have a frequency every {spacing:g} Hz, "
                f"and none from fmin={fmin:g} to fmax={fmax:g}. Widen the band, or "
                "use a longer window."
            )
        return bins

    def _frames_per_stretch(self, channel: int) -> int:
        return int(
            np.clip(STRETCH // self._windows[channel], 1, self._n_frames[channel])
        )

    def _powers(self, X: np.ndarray, rows: slice, channel: int) -> Iterator[np.ndarray]:
        """Yield each stretch's power density, as (n_rows, n_frames, n_frequencies)."""
        window, hop = int(self._windows[channel]), int(self._hops[channel])
        n_frames, step = self._n_frames[channel], self._frames_per_stretch(channel)
        for first in range(0, n_frames, step):
            # The last stretch includes any samples left over, so that all are checked.
            end = (first + step - 1) * hop + window if first + step < n_frames else None
            _, _, power = spectrogram(
                self._read(X, rows, channel, slice(first * hop, end)),
                fs=self._sfreq,
                window=self._taper,
                nperseg=window,
                noverlap=window - hop,
                detrend=_remove_mean,
            )
            yield power.transpose(0, 2, 1)

    def _write(
        self, powers: Iterator[np.ndarray], channel: int, out: np.ndarray
    ) -> None:
        """Write the frames of these stretches to `out`, or else their average."""

        def finish(power: np.ndarray) -> np.ndarray:
            kept = power[..., self._bins[channel]].reshape(len(out), -1)
            with np.errstate(divide="ignore"):
                return np.log(kept) if self._log else kept

        total = np.zeros((len(out), self._windows[channel] // 2 + 1))
        n_complete, start = np.zeros((len(out), 1)), 0
        for power in powers:
            total += np.nansum(power, axis=1)
            n_complete += (~np.isnan(power[..., :1])).sum(axis=1)
            if not self._average:
                frames = finish(power)
                out[:, start : start + frames.shape[1]] = frames
                start += frames.shape[1]
        welch = total / np.where(n_complete, n_complete, np.nan)
        if self._average:
            out[:] = finish(welch)
        if self._log:
            level = welch.mean(axis=1, keepdims=True)
            level[level == 0] = self._flat_power[channel]
            np.maximum(out, np.log(np.finfo(float).eps * level), out=out)

    def _read(
        self, X: np.ndarray, rows: slice, channel: int, times: slice
    ) -> np.ndarray:
        if X.ndim == 3:
            return read_floats(X[rows, channel, times])
        return read_floats(X[rows, as_indexer(self._columns[channel][times])])

    def _typical_power(self, X: np.ndarray, channel: int, n_times: int) -> float:
        """Return the median power density of a channel's signals that are not flat."""
        variances = np.empty(len(X))
        times = slice(0, None, -(-n_times // STRETCH))  # A long signal is thinned.
        for rows in row_blocks(len(X), 32 * min(n_times, STRETCH)):
            signals = self._read(X, rows, channel, times)
            # From its lowest sample, a flat signal is exactly zero.
            heights = signals - np.fmin.reduce(signals, axis=1, keepdims=True)
            heights[np.isnan(heights).all(axis=1)] = 0
            variances[rows] = np.nanvar(heights, axis=1)
        variances = variances[variances > 0]
        return float(np.median(variances)) * 2 / self._sfreq if len(variances) else 1.0


def _remove_mean(frames: np.ndarray) -> np.ndarray:
    # Subtracting a sample first makes a flat frame exactly zero, not rounding noise.
    frames = frames - frames[..., :1]
    return frames - frames.mean(axis=-1, keepdims=True)
