"""The multi-resolution STFT loss, and the parts from which other losses on audio are built."""

import math
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from fmopt.analysis.events import AUDIBLE_DB
from fmopt.checks import is_number
from fmopt.errors import InputError

# What lies this far under the loudest band is not heard.
FLOOR_DB = 62
# Errors below these count as squares, so that gradients and reweighting stay finite at zero.
SMALL_ERROR, SMALL_DB = 0.002, 0.5
DB_PER_NEPER = 10 / math.log(10)
# A silent target is treated as if it had this power, 120 dB under full scale.
LEAST_POWER = 1e-12
MIN_FFT_SIZE, MAX_FFT_SIZE = 8, 2**20


def power_spectrogram(samples: Tensor, window: Tensor, hop: int) -> Tensor:
    """Return `[..., bin, frame]`, in which a sinusoid's bins sum to its squared amplitude.

    The first frame starts at the first sample of `samples` `[..., sample]`.
    """
    size = len(window)
    # The gradient of `torch.stft` uses `index_add_`, which does not repeat on CUDA.
    parts = torch.view_as_real(torch.fft.rfft(samples.unfold(-1, size, hop) * window).mT)
    return (parts[..., 0].square() + parts[..., 1].square()) * (4 / size / window.square().sum())


def spectral_distances(
    got: Tensor, wanted: Tensor, floor: Tensor, scales: Tensor
) -> tuple[Tensor, Tensor]:
    """Return each frame's relative error and mean gap in dB, `[..., frame]`.

    The strong partials rule the first, and the second hears the weak ones. They are never less
    than `SMALL_ERROR` and `SMALL_DB`.

    Args:
        got: Power `[..., band, frame]`.
        wanted: The same, of the target.
        floor: The power below which gaps fade out.
        scales: The amplitude that each frame's error is relative to.
    """
    misses = (got + floor / 100).sqrt() - (wanted + floor / 100).sqrt()
    errors = ((misses / scales).square().sum(-2) + SMALL_ERROR**2).sqrt()
    gaps_db = DB_PER_NEPER * ((got + floor) / (wanted + floor)).log()
    return errors, (gaps_db.square() + SMALL_DB**2).sqrt().mean(-2)


class MultiResolutionSTFTLoss(nn.Module):
    """Compares magnitude spectrograms at several resolutions, as in DDSP (Engel et al., 2020).

    A frame's loss is its relative error, plus `per_db` times its mean gap in dB. Frames and
    resolutions are averaged; nothing else is, so each candidate has a loss of its own. It is 0 for
    equal sounds, a little over 1 for silence, and the same if both sounds are scaled alike.

    Frames more than 30 dB under the target's loudest are judged against that level, and gaps
    fade out 62 dB under its loudest bin. A silent target is judged against an amplitude of 1.

    Args:
        fft_sizes: The lengths of the Blackman windows, in samples. Each hops by a quarter.
        per_db: What a mean gap of 1 dB adds.
    """

    def __init__(self, fft_sizes: Sequence[int] = (2048, 512, 128), per_db: float = 0.01) -> None:
        super().__init__()
        self.fft_sizes = tuple(fft_sizes) if isinstance(fft_sizes, Iterable) else ()
        self.per_db = per_db
        allowed = (type(n) is int and MIN_FFT_SIZE <= n <= MAX_FFT_SIZE for n in self.fft_sizes)
        if not self.fft_sizes or not all(allowed):
            raise InputError(
                f"fft_sizes must be a list of whole numbers from {MIN_FFT_SIZE} to {MAX_FFT_SIZE}, "
                f"not {fft_sizes!r:.60}"
            )
        if not is_number(per_db) or per_db < 0:
            raise InputError(f"per_db must be a number from 0, not {per_db!r}")

    def forward(self, audio: Tensor, target: Tensor) -> Tensor:
        """Return the loss `[...]` of `audio` against `target`, both `[..., sample]`.

        Their leading axes broadcast.
        """
        if audio.shape[-1] != target.shape[-1]:
            raise InputError(
                f"the audio has {audio.shape[-1]} samples, but the target {target.shape[-1]}"
            )
        losses = [self._at_resolution(audio, target, size) for size in self.fft_sizes]
        return torch.stack(losses).mean(0)

    def _at_resolution(self, audio: Tensor, target: Tensor, size: int) -> Tensor:
        window = torch.blackman_window(size, dtype=audio.dtype, device=audio.device)
        got, wanted = (
            power_spectrogram(nn.functional.pad(each, (size // 2, size // 2)), window, size // 4)
            for each in (audio, target.to(audio.dtype))
        )
        loudest = wanted.amax((-2, -1), keepdim=True)
        sounds = loudest > LEAST_POWER
        loudest = torch.where(sounds, loudest, 1)
        powers = torch.where(sounds, wanted.sum(-2, keepdim=True).clamp(min=LEAST_POWER), 1)
        scales = powers.maximum(powers.amax(-1, keepdim=True) * 10 ** (-AUDIBLE_DB / 10)).sqrt()
        errors, gaps_db = spectral_distances(got, wanted, loudest * 10 ** (-FLOOR_DB / 10), scales)
        return (errors - SMALL_ERROR + self.per_db * (gaps_db - SMALL_DB)).mean(-1).clamp(min=0)
