"""Ending a patch at rest where its recording does.

Libraries trim a sound tightly, with a fade too short for the analysis to see. A patch that
still sounded there would end with a click.
"""

from dataclasses import replace

import numpy as np

from fmopt.arrays import Floats
from fmopt.audio.recording import Recording
from fmopt.patch.patch import Patch

# The shortest and the longest fade. It runs from a breakpoint that the patch already has.
FADE_S = (0.003, 0.025)
# A recording ends at rest if it stays under this share of its peak during the longest fade, for
# this long. A loop that is cut at a zero crossing does not.
AT_REST, REST_S = 0.15, 0.0005


def with_ending(patch: Patch, recording: Recording) -> Patch:
    """Return `patch` with its carriers and fast noise faded out, if the recording ends at rest."""
    counts = (max(2, round(each * recording.sample_rate_hz)) for each in (REST_S, FADE_S[1]))
    last, earlier = (np.abs(recording.samples[-count:]).max() for count in counts)
    if last >= AT_REST * earlier:
        return patch
    if faded := _faded(patch.times_s, patch.weights, recording.seconds):
        times_s, weights = faded
        patch = replace(
            patch, times_s=times_s, weights=weights, values=patch.values[:, : len(times_s)]
        )
    noise = patch.noise
    if noise is None or noise.gain is None:
        return patch
    if faded := _faded(noise.gain[0], noise.gain[1], recording.seconds):
        patch = replace(patch, noise=replace(noise, gain=np.array(faded)))
    return patch


def _faded(times_s: Floats, tracks: Floats, end_s: float) -> tuple[Floats, Floats] | None:
    """Move the last breakpoint of `tracks` `[..., breakpoint]` to 0 at `end_s`, if one is near."""
    kept = int(np.searchsorted(times_s, end_s - FADE_S[0]))
    if not 0 < kept < len(times_s) or times_s[kept - 1] < end_s - FADE_S[1]:
        return None
    return np.r_[times_s[:kept], end_s], np.concatenate(
        [tracks[..., :kept], 0 * tracks[..., :1]], -1
    )
