"""How a rendered sound differs from its recording to the ear: by how much, and in what way."""

from dataclasses import dataclass

import numpy as np
import torch

from fmopt.analysis.events import AUDIBLE_DB
from fmopt.analysis.frames import within_db
from fmopt.analysis.hearing import (
    CENTRES_HZ,
    HOP_S,
    Cochleagram,
    loudness_distance,
    specific_loudness,
)
from fmopt.analysis.resampling import moving_mean
from fmopt.arrays import Floats
from fmopt.audio.recording import Recording

# The dissimilarities from which a match is fair, and poor. docs/accuracy.md has the calibration.
FAIR, POOR = 3.5, 7.0
# Structure is compared over so many frames and bands. Variances under the floor count little.
PATCH_FRAMES, PATCH_BANDS, VARIANCE_FLOOR_DB2, DB_PER_STRUCTURE = 9, 5, 100, 250
# The ear sums a sound over about this long, so a shorter one's faults count for less.
INTEGRATION_S = 0.2
# The background is the level of the quietest tenth of the frames. A sound rises this far over it.
BACKGROUND_SHARE, OVER_BACKGROUND_DB = 0.1, 6
TREBLE_HZ, ATTACK_S, ONSET_DB = 2000, 0.06, 20
# The attack is named if it has this share of the difference, and twice its share of the loudness.
ATTACK_SHARE = 0.25
# A lack or an excess is named if it is this share of the whole difference.
BIAS_SHARE = 0.25


@dataclass(frozen=True)
class Comparison:
    """The verdict on a resynthesis.

    Attributes:
        distance: The `loudness_distance` of the whole file. It is 0 for the same sound, and near 1
            for silence.
        dissimilarity: The mean gap in dB between the two cochleagrams, plus a penalty for unlike
            detail. It leaves out any silence or hiss before and after the sound.
        faults: How it differs, the largest first: `dull`, `thin`, `noisy`, `bright`, `wrong
            attack`, or, when none of those stands out, `different in timbre`.
    """

    distance: float
    dissimilarity: float
    faults: tuple[str, ...]

    @property
    def quality(self) -> str:
        """`close`, `fair` or `poor`."""
        gap = self.dissimilarity
        return "close" if gap < FAIR else "fair" if gap < POOR else "poor"


def compare_by_ear(sound: Floats, recording: Recording) -> Comparison:
    """Compare `sound`, which has the recording's rate, length and level, with the recording."""
    cochleagram = Cochleagram(recording.sample_rate_hz, float(np.abs(recording.samples).max()))
    excitations = torch.stack(
        [cochleagram(torch.from_numpy(samples).float()) for samples in (recording.samples, sound)]
    )
    wanted, got = specific_loudness(excitations).double()
    span = _sounding(*excitations.numpy())
    wanted_db, got_db = 10 * np.log10(1 + excitations[:, span].double().numpy())
    return Comparison(
        float(loudness_distance(got, wanted)),
        _dissimilarity(wanted_db, got_db),
        _faults(wanted[span].numpy(), got[span].numpy()),
    )


def _sounding(wanted: Floats, got: Floats) -> slice:
    """Return the frames from the first to the last in which either sound is more than background.

    Both are excitations `[frame, band]`, in units of the threshold of hearing.
    """
    levels = np.sqrt(wanted.sum(axis=1))
    sounding, heard = within_db(levels, AUDIBLE_DB) | (got.max(axis=1) > 1), wanted.max(axis=1) > 1
    if heard.any():
        background = np.quantile(levels[heard], BACKGROUND_SHARE)
        sounding |= heard & (levels > background * 10 ** (OVER_BACKGROUND_DB / 20))
    first, last = np.flatnonzero(sounding)[[0, -1]]
    return slice(first, last + 1)


def _dissimilarity(wanted_db: Floats, got_db: Floats) -> float:
    """Compare two cochleagrams `[frame, band]` in level and in structure.

    The structure is SSIM's term: their correlation within small patches (Wang et al., 2004). It
    tells noise from a pattern of partials or beats that has the same mean level.
    """

    def means(values: Floats) -> Floats:
        return moving_mean(
            moving_mean(values, PATCH_BANDS, "symmetric").T, PATCH_FRAMES, "symmetric"
        ).T

    def covariance(a: Floats, b: Floats) -> Floats:
        return means(a * b) - means(a) * means(b)

    variances = [covariance(each, each).clip(0) for each in (wanted_db, got_db)]
    structure = (covariance(wanted_db, got_db) + VARIANCE_FLOOR_DB2) / (
        np.sqrt(variances[0] * variances[1]) + VARIANCE_FLOOR_DB2
    )
    gaps = np.abs(got_db - wanted_db) + DB_PER_STRUCTURE * (1 - structure).clip(0)
    return float(gaps.mean(axis=1).sum() / max(len(gaps), INTEGRATION_S / HOP_S))


def _faults(wanted: Floats, got: Floats) -> tuple[str, ...]:
    """Name the ways in which two specific loudnesses `[frame, band]` differ, the largest first."""
    gaps = got - wanted
    total = np.abs(gaps).sum()
    if not total:
        return ()
    treble = CENTRES_HZ >= TREBLE_HZ
    # An excess where the recording is far quieter than at its peak is heard as a sound of its own.
    faint = wanted < 0.4 * wanted.max(axis=1, keepdims=True)
    shares = {
        "dull": -gaps[:, treble].sum() / total,
        "thin": -gaps[:, ~treble].sum() / total,
        "noisy": (gaps * faint).sum() / total,
        "bright": (gaps * ~faint)[:, treble].sum() / total,
    }
    shares = {fault: share for fault, share in shares.items() if share >= BIAS_SHARE}

    loudness, frames = wanted.sum(axis=1), round(ATTACK_S / HOP_S)
    attack = slice(0, int(within_db(loudness**2, ONSET_DB).argmax()) + frames)
    in_attack = np.abs(gaps[attack]).sum() / total
    if in_attack >= max(ATTACK_SHARE, 2 * loudness[attack].sum() / loudness.sum()):
        shares["wrong attack"] = in_attack
    return tuple(sorted(shares, key=lambda fault: -shares[fault]) or ["different in timbre"])
