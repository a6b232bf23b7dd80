"""The signals of an EDF or BDF file, one at a time, each at its own rate and in µV.

    header = read_header(path)
    derivation = find_derivation("C4-M1", header.labels, str(path))
    samples = read_derivation(header, derivation)
    sfreq = sampling_rate(header, derivation)

The samples are decoded here, since MNE resamples channels to one rate, refuses a file
for fields that do not bear on them, and may open another file than the path names.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterator

import numpy as np

from .._epochs import EPOCH
from .._montage.electrodes import Derivation, describe, find_derivation, kind_and_site
from .header import Header, Signal, decode

_PREFIXES = {"n": 1e-3, "u": 1.0, "μ": 1.0, "m": 1e3, "": 1e6}
_PREFIXES |= {"nano": 1e-3, "micro": 1.0, "milli": 1e3}
_VOLTS = re.compile(rf"({'|'.join(_PREFIXES)}) ?v(?:o|ol|olt|olts)?")
# The micro sign in Shift JIS and in DOS, which `decode` takes for Latin-1.
_OTHER_MICROS = re.compile("^(\x83\xca|\xe6)")
_BYTES_AT_ONCE = 2**22
# Rounding to this many µV adds noise near the power of sleep EEG above 16 Hz.
_COARSE_STEP = 4.0
# A signal that typically lies this many steps from its median is resolved well.
_ENOUGH_STEPS = 50


def check_has_signals(header: Header) -> None:
    """Refuse a file of annotations alone, or of signals without a rate."""
    if not header.channels:
        raise ValueError(
            f"{header.path} holds annotations but no signals. Pass the PSG first, "
            "and the hypnogram second."
        )
    if not header.record_duration:
        raise ValueError(
            f"{header.path} has a damaged header: its data records last 0 s, so its "
            "sampling rate is unknown. Download or export the file again."
        )
    fastest = (
        max(signal.n_samples for signal in header.channels) / header.record_duration
    )
    check_rate(header, fastest)


def check_rate(header: Header, sfreq: float) -> None:
    """Refuse a rate that gives an epoch no sample."""
    if sfreq * EPOCH < 1:
        raise ValueError(
            f"The channels of {header.path} are sampled at {sfreq:g} Hz, less than "
            "once an epoch. Choose others, or export the file again."
        )


def find_channels(
    header: Header, names: list[str], *, allow_missing: bool
) -> dict[int, Derivation]:
    """Map the position of each name that the file can give to its derivation."""
    labels = header.labels
    found: dict[int, Derivation] = {}
    for position, name in enumerate(names):
        derivation = find_derivation(name, labels, str(header.path))
        if derivation is None:
            continue
        if derivation in found.values():
            raise ValueError(
                f"channels={names} names the channel {describe(derivation, labels)!r} "
                f"of {header.path} twice. Name each channel once."
            )
        found[position] = derivation
    missing = [name for i, name in enumerate(names) if i not in found]
    lack = f"{header.path} lacks the channel(s) {missing}. It has {labels}."
    if missing and not (found and allow_missing):
        hint = ", or pass missing_channels='nan' to load NaN" if found else ""
        raise ValueError(f"{lack} Choose among these{hint}.")
    if missing:
        warnings.warn(f"{lack} What it lacks is left empty, as NaN.", stacklevel=3)
    return found


def sampling_rate(header: Header, *derivations: Derivation) -> float:
    """Return the rate in Hz that the signals of all these derivations share."""
    channels = header.channels
    signals = [channels[i] for derivation in derivations for i in derivation.indices]
    # Rounding undoes the error of a division such as 7 / 0.07.
    rates = [round(signal.n_samples / header.record_duration, 9) for signal in signals]
    if len(set(rates)) > 1:
        listing = ", ".join(
            f"{signal.name!r} at {rate:g} Hz"
            for signal, rate in zip(signals, rates, strict=True)
        )
        raise ValueError(
            f"The channels of {header.path} have different sampling rates: {listing}. "
            "Nothing is resampled: read the channels of each rate in a separate call."
        )
    return rates[0]


def microvolts_per(unit: str) -> float | None:
    """Return how many µV the unit is, or None if it is no known voltage."""
    unit = unit.strip("[]()")
    spelling = unicodedata.normalize("NFKC", _OTHER_MICROS.sub("u", unit)).casefold()
    match = _VOLTS.fullmatch(spelling)
    return _PREFIXES[match[1]] if match else None


def read_derivation(
    header: Header,
    derivation: Derivation,
    start: int = 0,
    stop: int | None = None,
    *,
    assume_unit: str | None = None,
) -> np.ndarray:
    """Return the samples from `start` to `stop`, in µV, holding little besides them.

    Warns if the file's digital step is too coarse for EEG.
    """
    sampling_rate(header, derivation)
    signals = [header.channels[i] for i in derivation.indices]
    n_samples = header.n_records * signals[0].n_samples
    start, stop, _ = slice(start, stop).indices(n_samples)
    samples = np.zeros(max(stop - start, 0))
    for signal, sign in zip(signals, derivation.signs, strict=True):
        step, offset = _scale(header, signal, assume_unit)
        done, spreads = 0, []
        for digits in _read_digits(header, signal, start, stop):
            samples[done : done + len(digits)] += sign * (digits * step + offset)
            done += len(digits)
            if abs(step) >= _COARSE_STEP:
                spreads.append(np.median(np.abs(digits - np.median(digits))))
        if spreads and np.median(spreads) < _ENOUGH_STEPS:
            _warn_of_coarse_step(header, signal, abs(step))
    return samples


def _read_digits(
    header: Header, signal: Signal, start: int, stop: int
) -> Iterator[np.ndarray]:
    """Yield a signal's integers from `start` to `stop`, some records at a time."""
    if start >= stop:
        return
    width, per_record = header.n_sample_bytes, signal.n_samples
    columns = slice(width * signal.position, width * (signal.position + per_record))
    record_bytes = header.n_record_bytes
    at_once = max(1, _BYTES_AT_ONCE // record_bytes)
    first, last = start // per_record, -(-stop // per_record)
    with header.path.open("rb") as file:
        file.seek(header.n_header_bytes + first * record_bytes)
        for record in range(first, last, at_once):
            count = min(at_once, last - record)
            content = np.frombuffer(file.read(count * record_bytes), np.uint8)
            if len(content) < count * record_bytes:
                raise ValueError(f"{header.path} was cut short while it was read.")
            own = content.reshape(count, -1)[:, columns].reshape(-1, width)
            # As the high bytes of an int32, 16 and 24 bits both keep their sign.
            padded = np.zeros((len(own), 4), np.uint8)
            padded[:, -width:] = own
            digits = padded.view("<i4").ravel() >> 8 * (4 - width)
            before = record * per_record
            yield digits[max(start - before, 0) : stop - before]


def _scale(
    header: Header, signal: Signal, assume_unit: str | None
) -> tuple[float, float]:
    """Return the µV of one digital step, and of the digit 0."""
    if not signal.is_calibrated:
        raise ValueError(
            f"The channel {signal.name!r} of {header.path} has an empty or unreadable "
            "physical or digital range, so its scale is unknown. Export the file again."
        )
    unit = decode(signal.unit)
    microvolts = microvolts_per(unit) or microvolts_per(assume_unit or "")
    if microvolts is None:
        raise ValueError(
            f"The channel {signal.name!r} of {header.path} has the unit {unit!r}, "
            "which is not V, mV, uV or nV. If you know its unit, pass it as "
            "assume_unit; 'uV' takes the values as they are."
        )
    low, high, digital_low, digital_high = signal.ranges
    step = (high - low) / (digital_high - digital_low)
    return microvolts * step, microvolts * (low - digital_low * step)


def _warn_of_coarse_step(header: Header, signal: Signal, step: float) -> None:
    if kind_and_site(signal.name)[0] != "ecg":
        warnings.warn(
            f"The channel {signal.name!r} of {header.path} has a digital step of "
            f"{step:.3g} µV, so rounding drowns its faster rhythms, and stages from it "
            "are unreliable. An artefact may have stretched the range: export it "
            "again with a fixed one, such as ±1000 µV, or as BDF.",
            stacklevel=3,
        )
