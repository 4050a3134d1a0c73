"""Any patch as a sampled instrument: an SFZ file, and a WAV for each zone."""

import hashlib
import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from fmopt.analysis.frames import rms_levels
from fmopt.arrays import Floats
from fmopt.audio.loops import looped
from fmopt.audio.write import pcm_wav
from fmopt.notes import key_hz, nearest_key
from fmopt.patch.base import Playable
from fmopt.patch.chip import ChipPatch
from fmopt.patch.instrument import Instrument
from fmopt.patch.perform import NotePlayer, hears_velocity
from fmopt.patch.velocity import MAX_VELOCITY, RECORDED_VELOCITY, velocity_gain
from fmopt.patch.voice import SynthPatch

# Keys are sampled so far beyond the recorded ones, and the outer zones reach to the ends.
RANGE_SEMITONES = 24
VOICE_VELOCITIES, MAX_LAYERS = (40, 70, 100, 120), 8
# A voice is held this long to see whether it sustains, and at most this long if it does not.
TRIAL_HOLD_S, LONGEST_HOLD_S = 3.0, 10.0
# A voice sustains if its last second keeps these shares of the one before, and of its peak.
STEADY_SHARE, SILENT_SHARE = 0.7, 1e-3
# A sampler's release is exponential, and falls by 20 dB in this share of its time.
RELEASE_SHARE, SHORTEST_RELEASE_S = np.log(10) / 9, 0.02
# Players start with controller 7 at 100, which is this much down. A player that lacks the opcode
# which undoes it ignores that opcode.
VOLUME_CONTROL_DB = 40 * np.log10(127 / 100)
MAX_STEM_LENGTH = 80
WINDOW_S, FULL_SCALE = 0.02, 0.99


class ZoneSample(NamedTuple):
    """A zone's sound, its loop's first and last samples if it has one, and its release."""

    sound: Floats
    loop: tuple[int, int] | None
    release_s: float


class _Region(NamedTuple):
    """A sample's key and velocity, and the ranges of them that it serves."""

    key: int
    low: int
    high: int
    velocity: int
    softest: int
    hardest: int

    @property
    def file(self) -> str:
        return f"{self.key:03d}-{self.velocity:03d}.wav"


def sfz_names(patch: Playable, name: str, step: int) -> list[str]:
    """Return the names of an instrument's files, with its own first. Nothing is rendered."""
    return [name, *(f"{_samples_folder(name)}/{region.file}" for region in _regions(patch, step))]


def sfz_files(patch: Playable, name: str, step: int) -> Iterator[tuple[str, str | bytes]]:
    """Yield a sample for every `step` semitones as it is rendered, and last the file `name`."""
    folder = _samples_folder(name)
    # Unless it is hinted, sfizz streams the samples, and a busy machine then drops a note.
    lines = ["// Rendered by fmopt.", f"<control> default_path={folder}/ hint_ram_based=1"]
    lines += [f"<global> global_volume={VOLUME_CONTROL_DB:.2f}", ""]
    for region in _regions(patch, step):
        key, low, high, velocity, softest, hardest = region
        sound, loop, release_s = _sample(patch, key, velocity)
        scale = max(float(np.abs(sound).max()), 1e-6) / FULL_SCALE
        yield f"{folder}/{region.file}", pcm_wav(sound / scale, patch.sample_rate_hz)
        # By default a sampler's level goes with the square of the velocity, as ours does.
        volume_db = 20 * np.log10(scale * velocity_gain(MAX_VELOCITY, velocity))
        looping = "loop_continuous loop_start={} loop_end={}".format(*loop) if loop else "no_loop"
        lines.append(
            f"<region> sample={region.file} pitch_keycenter={key} lokey={low} hikey={high} "
            f"lovel={softest} hivel={hardest} volume={volume_db:.2f} "
            f"ampeg_release={release_s:.3f} loop_mode={looping}"
        )
    yield name, "\n".join(lines) + "\n"


def _samples_folder(name: str) -> str:
    """Return a name that any player can read, and that the file `name` shares with no other."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name.rpartition(".")[0]).strip("_-")
    stem = plain[:MAX_STEM_LENGTH] or "patch"
    if name != f"{stem}.sfz":
        stem += "-" + hashlib.sha256(name.encode("utf-8", "surrogatepass")).hexdigest()[:8]
    return f"{stem}-samples"


def _regions(patch: Playable, step: int) -> list[_Region]:
    keys, layers = _zones(_keys(patch, step), 0, 127), _zones(_velocities(patch), 1, MAX_VELOCITY)
    return [_Region(*key, *layer) for key, layer in product(keys, layers)]


def _zones(centres: list[int], lowest: int, highest: int) -> Iterator[tuple[int, int, int]]:
    """Yield each centre, with the first and last of the values that are nearest to it."""
    ends = [lowest - 1, *((a + b) // 2 for a, b in pairwise(centres)), highest]
    yield from ((c, a + 1, b) for c, (a, b) in zip(centres, pairwise(ends), strict=True))


def _keys(patch: Playable, step: int) -> list[int]:
    home = min(max(nearest_key(patch.f0_hz), 0), 127)
    own = patch.keys if isinstance(patch, Instrument) else [home]
    low, high = max(own[0] - RANGE_SEMITONES, 12), min(own[-1] + RANGE_SEMITONES, 108)
    stepped = (key for key in range(low, high + 1) if (key - home) % step == 0)
    keys = {*stepped, *(key for key in own if 0 <= key <= 127)}
    return sorted(key for key in keys if key_hz(key) < patch.sample_rate_hz / 2) or [home]


def _velocities(patch: Playable) -> list[int]:
    if not hears_velocity(patch) or isinstance(patch, ChipPatch):
        return [RECORDED_VELOCITY]
    if not isinstance(patch, Instrument):
        return list(VOICE_VELOCITIES)
    own = sorted({layer.velocity for layer in patch.layers})
    every = sorted({*own, *((a + b) // 2 for a, b in pairwise(own))})
    return [
        every[at]
        for at in np.unique(np.linspace(0, len(every) - 1, MAX_LAYERS).round().astype(int))
    ]


def _sample(patch: Playable, key: int, velocity: int) -> ZoneSample:
    player, rate_hz = NotePlayer(patch, key_hz(key), velocity), patch.sample_rate_hz
    if isinstance(patch, SynthPatch):
        hold_s, first_s = TRIAL_HOLD_S, TRIAL_HOLD_S / 2
        lifted_s = min(patch.hold_seconds, hold_s) / 2
    else:
        segments = player.segments
        hold_s = segments.release_s - segments.onset_s
        first_s, lifted_s = (segments.sustain_s - segments.onset_s + hold_s) / 2, hold_s / 2
    sound, short = (each.astype(float) for each in player.held([hold_s, lifted_s]))
    release_s = _release_seconds(sound, short, lifted_s, rate_hz)
    held = sound[: round(hold_s * rate_hz)]
    if isinstance(patch, SynthPatch):
        before, last = (part.std() for part in np.array_split(held, 3)[1:])
        if last <= max(STEADY_SHARE * before, SILENT_SHARE * np.abs(held).max()):
            sound = next(player.held([LONGEST_HOLD_S])).astype(float)
            end = np.flatnonzero(np.abs(sound) >= 1e-4 * np.abs(sound).max())[-1]
            return ZoneSample(sound[: end + 1], None, release_s)
    elif segments.decays:
        return ZoneSample(sound, None, release_s)
    if found := looped(held, round(first_s * rate_hz), rate_hz / key_hz(key)):
        return ZoneSample(*found, release_s)
    return ZoneSample(sound, None, release_s)


def _release_seconds(held: Floats, released: Floats, lifted_s: float, rate_hz: int) -> float:
    """Return the time of the sampler's release that is nearest to the fade of `released`."""
    after_s = np.geomspace(WINDOW_S / 2, max(len(released) / rate_hz - lifted_s, WINDOW_S), 60)
    got, whole = (rms_levels(s, rate_hz, lifted_s + after_s, WINDOW_S) for s in (released, held))
    fallen = np.append(got <= 0.1 * np.maximum(whole, 1e-3 * got[0]), True).argmax()
    return float(
        max(after_s[min(int(fallen), len(after_s) - 1)] / RELEASE_SHARE, SHORTEST_RELEASE_S)
    )
