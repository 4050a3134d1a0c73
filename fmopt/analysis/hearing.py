"""A model of hearing: from the power at each frequency to specific loudness in ERB bands.

1. The threshold of hearing (Terhardt's approximation) weights each band. The recording's peak is
   taken to be that of a sine at `PEAK_DB_SPL`.
2. Rounded-exponential filters, `(1 + p g) exp(-p g)`, with the equivalent rectangular bandwidths
   of Glasberg and Moore, give the excitation `E`, in units of the threshold.
3. A power law compresses it to specific loudness, `(E + 1) ** COMPRESSION - 1`.

Simultaneous masking follows from steps 2 and 3: a weak partial on the skirt of a strong one hardly
changes that band's loudness. The filters do not widen with level, and there is no forward masking.
"""

import numpy as np
import torch
from torch import Tensor

from fmopt.analysis.frames import TOP_HZ
from fmopt.arrays import Floats

BANDS, LOWEST_CAM = 64, 1.2
PEAK_DB_SPL, COMPRESSION = 85, 0.1
# Terhardt's curve rises without limit at the top, where young ears still hear a good deal.
MAX_TREBLE_LOSS_DB = 10
# A filter's gain below this is zero. Smaller numbers would be subnormal in float32, and slow.
STOP_BAND = 1e-9
WINDOW_S, HOP_S = 0.032, 0.008


def erb_number(hz: Floats | float) -> Floats:
    """Return the place of `hz` on the ERB-number scale, in Cams."""
    return np.asarray(21.4 * np.log10(1 + 0.00437 * np.asarray(hz)))


def threshold_db_spl(hz: Floats) -> Floats:
    """Return the level of the quietest sine that is heard."""
    khz = hz / 1000
    treble = np.minimum(1e-3 * khz**4, MAX_TREBLE_LOSS_DB)
    return np.asarray(3.64 * khz**-0.8 - 6.5 * np.exp(-0.6 * (khz - 3.3) ** 2) + treble)


def erb_hz(hz: Floats | float) -> Floats:
    """Return the equivalent rectangular bandwidth of the ear's filter at `hz`."""
    return np.asarray(24.7 * (1 + 0.00437 * np.asarray(hz)))


def band_centres_hz(bands: int) -> Floats:
    """Return so many centres, evenly spaced on the ERB-number scale."""
    return np.asarray(
        (10 ** (np.linspace(LOWEST_CAM, erb_number(TOP_HZ), bands) / 21.4) - 1) / 0.00437
    )


CENTRES_HZ = band_centres_hz(BANDS)


def auditory_filters(
    hz: Floats, peak: float, *, bands: int = BANDS, sharpness: float = 1
) -> Floats:
    """Return the excitation `[band, frequency]` that a sine of amplitude 1 at each of `hz` gives.

    Args:
        peak: The amplitude that stands for `PEAK_DB_SPL`.
        sharpness: How many times narrower than an ERB each filter is.
    """
    centres_hz = band_centres_hz(bands)[:, None]
    distance = 4 * sharpness * np.abs(hz - centres_hz) / erb_hz(centres_hz)
    gains = (1 + distance) * np.exp(-np.minimum(distance, 50))
    sensitivity = 10 ** ((PEAK_DB_SPL - threshold_db_spl(centres_hz)) / 10) / peak**2
    return np.asarray(np.where(gains > STOP_BAND, gains, 0) * sensitivity)


def specific_loudness(excitation: Tensor) -> Tensor:
    """Compress an excitation, given in units of the threshold. Silence gives 0."""
    return (COMPRESSION * excitation.log1p()).expm1()


def loudness_distance(got: Tensor, wanted: Tensor) -> Tensor:
    """Return the distance `[...]` between specific loudnesses `[..., frame, band]`.

    It is their absolute difference over the root of the wanted loudness, each averaged over the
    bands and summed over time. Against the loudness itself, a sound that fills few bands, such as
    a kick drum, would seem far worse than one that fills many. Silence adds nothing to either sum.
    Where nothing at all is wanted, it is the mean difference itself.
    """
    loudness = wanted.mean(-1)
    scale = torch.where(loudness.any(-1), (loudness + 1e-24).sqrt().sum(-1), loudness.shape[-1])
    return (got - wanted).abs().mean(-1).sum(-1) / scale


class Cochleagram:
    """The excitation of audio over time. Batched, and differentiable.

    Args:
        sample_rate_hz: The audio's rate.
        peak: The amplitude that stands for `PEAK_DB_SPL`: the recording's peak.
        device: Where the audio will be.

    Attributes:
        size: The window's length, in samples.
        hop: The samples between frames.
        hz: `[bin]`, the frequencies that `filters` `[band, bin]` take, at unit peak.
    """

    def __init__(
        self, sample_rate_hz: float, peak: float, device: torch.device | None = None
    ) -> None:
        self.size = 32 * max(1, round(WINDOW_S * sample_rate_hz / 32))
        self.hop, self._gain = round(self.size * HOP_S / WINDOW_S), 1 / peak
        self.hz = np.fft.rfftfreq(self.size, 1 / sample_rate_hz)
        self.hz = self.hz[self.hz <= TOP_HZ]
        self.filters = torch.from_numpy(auditory_filters(self.hz, 1)).float().to(device)
        window = torch.hann_window(self.size, device=device)
        # A sinusoid's bins then sum to its squared amplitude.
        self._window = window * 2 / (self.size * window.square().sum()).sqrt()

    def __call__(self, audio: Tensor, *, centred: bool = True) -> Tensor:
        """Return the excitation `[..., frame, band]` of `audio` `[..., sample]`.

        Frame `n` is `centred` on sample `n * hop`, or else starts there.
        """
        if centred:
            audio = torch.nn.functional.pad(audio, (self.size // 2, self.size // 2))
        frames = (audio * self._gain).unfold(-1, self.size, self.hop)
        spectra = torch.fft.rfft(frames * self._window.to(audio.dtype))[..., : len(self.hz)]
        power: Tensor = spectra.real.square() + spectra.imag.square()
        return power @ self.filters.T.to(audio.dtype)
