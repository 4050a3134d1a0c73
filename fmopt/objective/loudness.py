"""The auditory loss on audio."""

import torch
from torch import Tensor, nn

from fmopt.analysis.hearing import Cochleagram, loudness_distance, specific_loudness
from fmopt.audio.recording import MAX_RATE_HZ
from fmopt.checks import is_number
from fmopt.errors import InputError

LOWEST_RATE_HZ, SILENT_PEAK = 1000, 1e-12


class LoudnessLoss(nn.Module):
    """The absolute difference in specific loudness, over ERB bands and time.

    It is divided by the root of the target's loudness. It is 0 for equal sounds, near 1 for
    silence, and the same if both sounds are scaled alike: each target's peak is heard at 85 dB SPL.
    Each candidate has a loss of its own. It is the `auditory_distance` that a fit reports. The
    filters are those of Glasberg and Moore (1990).

    Against a silent target, the loss is the audio's own mean loudness, with an amplitude of 1 at
    85 dB SPL. It is then near 1 for a loud sound.

    Args:
        sample_rate_hz: The rate of both sounds.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        super().__init__()
        if not is_number(sample_rate_hz) or not LOWEST_RATE_HZ <= sample_rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"sample_rate_hz must be from {LOWEST_RATE_HZ} to {MAX_RATE_HZ}, "
                f"not {sample_rate_hz!r:.60}"
            )
        self.sample_rate_hz = sample_rate_hz
        self._cochleagrams: dict[torch.device, Cochleagram] = {}

    def forward(self, audio: Tensor, target: Tensor) -> Tensor:
        """Return the loss `[...]` of `audio` against `target`, both `[..., sample]`.

        Their leading axes broadcast.
        """
        if audio.shape[-1] != target.shape[-1]:
            raise InputError(
                f"the audio has {audio.shape[-1]} samples, but the target {target.shape[-1]}"
            )
        if audio.device not in self._cochleagrams:
            self._cochleagrams[audio.device] = Cochleagram(self.sample_rate_hz, 1, audio.device)
        cochleagram, target = self._cochleagrams[audio.device], target.to(audio.dtype)
        peaks = target.detach().abs().amax(-1, keepdim=True)
        peaks = torch.where(peaks > SILENT_PEAK, peaks, 1)
        got, wanted = (specific_loudness(cochleagram(each / peaks)) for each in (audio, target))
        return loudness_distance(got, wanted)
