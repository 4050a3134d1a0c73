"""Finding transients: matching pursuit of sinusoids along the DCT of a block (Verma and Meng).

An impulse at sample `n` of `N` is a cosine of `pi (2 n + 1) / 2 N` radians a coefficient. So the
spectrum of one frame of coefficients shows, for one band, when its clicks happen.
"""

from typing import NamedTuple

import numpy as np
import scipy

from fmopt.analysis.frames import TOP_HZ, fast_size, peak_shift
from fmopt.analysis.resampling import moving_mean
from fmopt.arrays import Floats
from fmopt.patch.transients import Transients

WIDTHS_HZ = 16_000 / 2.0 ** np.arange(9, -1, -1)
FRAMES_A_WIDTH = 3
# A pulse's masker is its band's mean power over this long.
MASKER_S = 0.05
# A pulse must have this many times its masker's power, and lie within this range of the strongest.
SALIENCE, RANGE_DB = 3.0, 55
# A pulse in a note's attack must have this many times the most power that its band has later.
OVER_SUSTAIN = 3
# A pulse must also lessen the residual once that is whitened by its spectrum, at this resolution.
# If it does not, so many steps of time on either side are not tried again.
SPECTRUM_HZ, VETOED, TRIES_A_PULSE = 200, 6, 6
# The start of the sound would cut a longer pulse, and so add a click, unless it is this far in.
CLICK_WIDTH_HZ, CLEAR_LOBES = 4000, 4
# Likewise, a waveform's pulses keep this far from its end, and the longest from its start.
EDGE_LOBES = 3


class PulseChoice(NamedTuple):
    """Which pulses the pursuit takes.

    Attributes:
        narrowest_hz: The least width, which gives the longest pulse.
        waveform_hz: Under this frequency, a pulse need not stand out from its masker.
        masker_exponent: Pulses are ranked by their power over this power of their masker.
    """

    narrowest_hz: float
    waveform_hz: float
    masker_exponent: float


# Only what stands out from the sound round it, which leaves steady partials to the carriers.
CLICKS = PulseChoice(125, 0, 0.5)
# Also the cycles of low resonances. Noise would waver there, where the ear's filters are narrow.
RESONANCES = PulseChoice(30, 600, 0.15)
# Whatever is strongest, at any frequency.
WAVEFORM = PulseChoice(30, TOP_HZ, 0.15)


class _Frames:
    """The transform's frames of one width, and the complex envelope `[frame, time]` of each."""

    def __init__(self, width_hz: float, bin_hz: float, coefficients: Floats) -> None:
        length = round(width_hz / bin_hz)
        top = min(len(coefficients), round(TOP_HZ / bin_hz))
        self.starts = np.arange(0, top - length + 1, max(1, length // FRAMES_A_WIDTH))
        self.window = np.sin(np.pi * np.arange(length) / length) ** 2
        self.size = fast_size(3 * length)
        self.step_s = 1 / (self.size * bin_hz)
        self.scores = self.power(coefficients)
        self.weights = np.zeros_like(self.scores)
        self.peaks = np.zeros(len(self.starts))

    def power(self, coefficients: Floats, rows: np.ndarray | slice = slice(None)) -> Floats:
        """Return the energy `[frame, time]` that a pulse there would remove."""
        frames = np.lib.stride_tricks.sliding_window_view(coefficients, len(self.window))
        windowed = (frames[self.starts[rows]] * self.window).astype(np.float32)
        spectra = scipy.fft.rfft(windowed, self.size)
        return np.asarray((spectra.real**2 + spectra.imag**2) * (2 / (self.window @ self.window)))

    def update(self, coefficients: Floats, first: int, last: int) -> None:
        """Score again the frames that hold any of the coefficients from `first` to `last`."""
        rows = np.flatnonzero((self.starts < last) & (self.starts + len(self.window) > first))
        self.scores[rows] = self.power(coefficients, rows) * self.weights[rows]
        self.peaks[rows] = self.scores[rows].max(axis=1)


def find_transients(
    block: Floats,
    rate_hz: int,
    count: int,
    sustain: Floats | None = None,
    choice: PulseChoice = CLICKS,
) -> Transients | None:
    """Return up to `count` pulses of `block`, the most audible first, or None if it has none.

    Args:
        sustain: What follows the block, and is as long. Pulses must then stand out from it too.
    """
    # Silence round the block keeps the longest pulse apart from its mirror image.
    margin = round(2 / choice.narrowest_hz * rate_hz)
    length = fast_size(len(block) + 2 * margin)
    bin_hz = rate_hz / (2 * length)

    def transform(samples: Floats) -> Floats:
        return np.asarray(scipy.fft.dct(np.pad(samples, (margin, 0)), n=length, norm="ortho"))

    residual = transform(block)
    widths_hz = [width for width in WIDTHS_HZ if choice.narrowest_hz <= width < rate_hz / 2]
    banks = [_Frames(width_hz, bin_hz, residual) for width_hz in widths_hz]
    floor = max(bank.scores.max() for bank in banks) * 10 ** (-RANGE_DB / 10) + 1e-30
    present = None if sustain is None else transform(sustain)
    for bank, width_hz in zip(banks, widths_hz, strict=True):
        power = bank.scores
        masker = moving_mean(power.astype(float), round(MASKER_S / bank.step_s), "symmetric")
        times_s = np.arange(power.shape[1]) * bank.step_s - margin / rate_hz
        is_low = bank.starts[:, None] * bin_hz + width_hz / 2 < choice.waveform_hz
        allowed = (power > np.where(is_low, 1, SALIENCE) * masker + floor) & (times_s >= 0)
        allowed &= times_s < len(block) / rate_hz
        if choice.waveform_hz:
            allowed &= times_s <= len(block) / rate_hz - EDGE_LOBES / width_hz
            allowed &= (width_hz >= CLICKS.narrowest_hz) | (times_s >= EDGE_LOBES / width_hz)
        if present is not None:
            allowed &= (width_hz >= CLICK_WIDTH_HZ) | (times_s >= CLEAR_LOBES / width_hz)
            allowed &= power > OVER_SUSTAIN * bank.power(present).max(axis=1, keepdims=True)
        bank.weights[:] = allowed / (masker + floor) ** choice.masker_exponent
        bank.update(residual, 0, length)

    pulses: list[tuple[float, ...]] = []
    spectrum = moving_mean(residual**2, max(1, round(SPECTRUM_HZ / bin_hz)), "symmetric")
    whitening = 1 / (np.maximum(spectrum, 0) + 1e-9 * spectrum.max() + 1e-60)
    for _ in range(TRIES_A_PULSE * count):
        bank = max(banks, key=lambda each: each.peaks.max())
        row = int(bank.peaks.argmax())
        if len(pulses) == count or bank.peaks[row] <= floor ** (1 - choice.masker_exponent):
            break
        place = int(bank.scores[row].argmax())
        around = bank.power(residual, np.array([row]))[0].take(
            place + np.arange(-1, 2), mode="clip"
        )
        time_s = (place + np.clip(peak_shift(*np.log(around + 1e-30)), -1, 1)) * bank.step_s
        span = slice(bank.starts[row], bank.starts[row] + len(bank.window))
        angles = 2 * np.pi * bin_hz * time_s * np.arange(span.start, span.stop)
        atoms = bank.window * np.array([np.cos(angles), np.sin(angles)])
        factors = np.linalg.solve(atoms @ atoms.T, atoms @ residual[span])
        after = residual[span] - factors @ atoms
        # A wide pulse can match one edge of its band, and spill into the rest, which is empty.
        if whitening[span] @ (after**2 - residual[span] ** 2) >= 0:
            bank.weights[row, max(0, place - VETOED) : place + VETOED + 1] = 0
            bank.scores[row] *= bank.weights[row] > 0
            bank.peaks[row] = bank.scores[row].max()
            continue
        residual[span] = after
        for each in banks:
            each.update(residual, span.start, span.stop)

        band_hz = len(bank.window) * bin_hz
        amplitude = np.hypot(*factors) * band_hz / (np.sqrt(2 / length) * rate_hz)
        centre_hz, phase = span.start * bin_hz + band_hz / 2, np.arctan2(factors[1], factors[0])
        pulses.append((time_s - (margin + 0.5) / rate_hz, centre_hz, band_hz, amplitude, phase))
    return Transients(*map(np.array, zip(*pulses, strict=True))) if pulses else None
