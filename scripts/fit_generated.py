"""Fit generated sounds, and list those that give neither a usable patch nor a fair refusal.

    python scripts/fit_generated.py [--examples N] [--seed N] "" "experiment=best" ...

Each argument holds the settings of one method; with none, every method is tried. Hypothesis draws
sweeps, decays, noise, clicks, chords and their mixtures, of 2 ms to 3 s at 1 to 192 kHz. A failure
is printed as a `Sound`, which repeats it. The tests run a few of these too.
"""

import argparse
import json
import math
import re
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import hypothesis
import numpy as np
import soundfile
import torch
from hypothesis import strategies as st

import fmopt

# The voices' own budgets take half a minute a sound.
FEW = "budget.evaluations=300"
METHODS = [
    *("", "experiment=best", "loss=horner", "max_numbers=80"),
    *(f"model={name} {FEW}" for name in ("dx7", "opn2", "opm")),
    f"model=dx7 model.method=harmonic {FEW}",
    *(f"model={name}" for name in ("additive", "wavetable", "waveshaping", "source_filter")),
    *(f"model={name}" for name in ("ring", "modal", "vowel", "granular")),
]
RATES_HZ = (44_100, 48_000, 22_050, 8000, 1000, 4000, 11_025, 16_000, 32_000, 96_000, 192_000)
EXPORTS = {"dx7": ["dx7", "csound"], "opn2": ["tfi", "vgm"], "opm": ["opm", "vgm"]}
# These are not carriers, so a sampler is the only instrument that plays them.
EXPORTS |= {"modal": ["sfz"], "granular": ["sfz"]}
FAIR_REFUSAL = re.compile(r"is silent|is too short: \d+ ms")


@dataclass(frozen=True)
class Part:
    """One layer of a sound.

    Attributes:
        kind: `sweep`, `decay`, `noise`, `clicks` or `chord`.
        hz: A tone's first pitch, a noise band's centre, or 20 times the rate of clicks.
        octaves: How far a sweep travels, or how wide a noise band is.
        count: The harmonics, modes or clicks.
        start: When it begins, as a share of the sound's length.
        fall_db: How far it falls by the end. A negative fall is a swell.
    """

    kind: str
    hz: float
    octaves: float
    count: int
    level_db: float
    start: float
    fall_db: float
    seed: int

    def samples(self, length, rate_hz):
        first = int(self.start * length)
        along = np.arange(length - first) / (length - first)
        wave = getattr(self, f"_{self.kind}")(along, rate_hz, np.random.default_rng(self.seed))
        wave = wave * 10 ** (-self.fall_db * along / 20)
        return np.pad(wave * 10 ** (self.level_db / 20) / (np.abs(wave).max() or 1), (first, 0))

    def _sweep(self, along, rate_hz, random):
        travelled = along if self.seed % 2 else 1 - np.exp(-random.uniform(3, 40) * along)
        return self._harmonics(self.hz * 2 ** (self.octaves * travelled), rate_hz, random)

    def _decay(self, along, rate_hz, random):
        ratios = np.cumsum(np.r_[1, random.exponential(0.8, self.count - 1)])
        return sum(
            _sine(np.full(len(along), self.hz * ratio), rate_hz) * np.exp(-ratio * along)
            for ratio in ratios
        )

    def _noise(self, along, rate_hz, random):
        hz = np.fft.rfftfreq(len(along), 1 / rate_hz) + 1
        band = 1 / (1 + (np.log2(hz / self.hz) / (abs(self.octaves) + 0.05)) ** 4)
        return np.fft.irfft(np.fft.rfft(random.normal(size=len(along))) * band, len(along))

    def _clicks(self, along, rate_hz, random):
        places = np.arange(self.count) * max(1, round(20 * rate_hz / self.hz))
        return np.isin(np.arange(len(along)), places) * random.choice([-1.0, 1.0])

    def _chord(self, along, rate_hz, random):
        semitones = np.r_[0, random.choice([0.1, 1, 3, 4, 7, 10, 12, 19], random.integers(1, 4))]
        pitches_hz = self.hz * 2 ** (semitones[:, None] / 12) + 0 * along
        return sum(self._harmonics(pitch_hz, rate_hz, random) for pitch_hz in pitches_hz)

    def _harmonics(self, pitch_hz, rate_hz, random):
        slope = random.uniform(0, 2)
        return sum(_sine(k * pitch_hz, rate_hz) / k**slope for k in range(1, self.count + 1))


def _sine(hz, rate_hz):
    return np.sin(2 * np.pi * np.cumsum(hz) / rate_hz) * (hz < rate_hz / 2)


@dataclass(frozen=True)
class Sound:
    """A mixture of `parts`, as a WAV file of the `subtype` would hold it."""

    rate_hz: int
    seconds: float
    parts: tuple[Part, ...]
    peak_db: float
    subtype: str

    def write(self, path):
        length = max(2, round(self.seconds * self.rate_hz))
        mix = sum(part.samples(length, self.rate_hz) for part in self.parts)
        mix *= 10 ** (self.peak_db / 20) / (np.abs(mix).max() or 1)
        soundfile.write(path, mix.clip(-1, 1), self.rate_hz, self.subtype)


def _even(low, high):
    """Numbers spread evenly. Hypothesis's own floats crowd at zero and at the ends."""
    return st.sampled_from(np.linspace(low, high, 61).round(3).tolist())


def _logarithmic(low, high):
    return _even(math.log(low), math.log(high)).map(lambda x: float(f"{math.exp(x):.3g}"))


def sounds(longest_s=3.0):
    """Return the strategy that draws a `Sound`."""

    def parts(rate_hz):
        part = st.builds(
            Part,
            kind=st.sampled_from(["sweep", "decay", "noise", "clicks", "chord"]),
            hz=_logarithmic(min(110, rate_hz / 20), rate_hz / 2) | _logarithmic(12, 400),
            octaves=st.just(0.0) | _even(-8, 8) | _even(-3, 1),
            count=st.sampled_from([1, 2, 3, 5, 8, 20, 40]),
            level_db=st.just(0.0) | _even(-60, 0),
            start=st.just(0.0) | _even(0, 0.02) | _even(0, 0.97),
            fall_db=_logarithmic(10, 1000) | _even(-60, 60) | st.just(0.0),
            seed=st.integers(0, 999),
        )
        return st.lists(part, min_size=1, max_size=3).map(tuple)

    return (st.sampled_from(RATES_HZ) | st.integers(1000, 192_000)).flatmap(
        lambda rate_hz: st.builds(
            Sound,
            rate_hz=st.just(rate_hz),
            seconds=_logarithmic(0.05, longest_s) | _logarithmic(0.002, longest_s),
            parts=parts(rate_hz),
            peak_db=st.sampled_from([-1.0, 0.0, -20.0, -70.0, 12.0]),
            subtype=st.sampled_from(["PCM_16", "PCM_24", "FLOAT"]),
        )
    )


def check_file(path, words):
    """Fit a file, and return whether it gave a patch. Anything but a fair refusal raises."""
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        # NumPy's warnings of overflow and of division by zero would reach the user's terminal.
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", fmopt.FmoptWarning)
        run = Path(folder, "run")
        try:
            result = fmopt.fit(path, *words.split(), out=run)
        except fmopt.InputError as error:
            if FAIR_REFUSAL.search(str(error)):
                return False
            raise
        json.dumps(result.metrics, allow_nan=False)
        patch = fmopt.load_patch(run / "patch.json")
        assert np.isfinite(result.audio).all()
        np.testing.assert_allclose(fmopt.render(patch), result.audio, atol=1e-5)
        assert np.isfinite(fmopt.render(patch, f0=max(patch.f0_hz * 0.94, 8), seconds=0.2)).all()
        for format in EXPORTS.get(patch.model, ["csound"]):
            assert fmopt.export(patch, format=format, **({"step": 24} if format == "sfz" else {}))
    return True


def check(sound, words):
    """Do `check_file` on a `Sound`."""
    with tempfile.TemporaryDirectory() as folder:
        sound.write(Path(folder, "sound.wav"))
        return check_file(Path(folder, "sound.wav"), words)


def drawn(count, seed, longest_s=3.0):
    """Return so many sounds. Hypothesis varies each a little, so only every fourth is taken."""
    found = []

    @hypothesis.seed(seed)
    @hypothesis.settings(max_examples=4 * count, database=None, phases=["generate"], deadline=None)
    @hypothesis.given(sounds(longest_s))
    def collect(sound):
        found.append(sound)

    collect()
    return found[3::4]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--examples", type=int, default=100, metavar="N", help="for each method")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--files", nargs="+", type=Path, help="in place of generated sounds")
    arguments, failed = parser.parse_args(), 0
    torch.set_num_threads(1)
    for number, words in enumerate(arguments.methods):
        outcomes = Counter(fitted=0, refused=0, failed=0)
        for item in arguments.files or drawn(arguments.examples, 100 * arguments.seed + number):
            try:
                fitted = (check_file if arguments.files else check)(item, words)
                outcomes["fitted" if fitted else "refused"] += 1
            except Exception as error:
                outcomes["failed"] += 1
                frames = [
                    f for f in traceback.extract_tb(error.__traceback__) if "site-" not in f[0]
                ]
                where = ", ".join(f"{Path(f.filename).name}:{f.lineno}" for f in frames[-3:])
                print(f"{words!r}: {error!r:.200} at {where}\n    {item!r}", flush=True)
        print(f"{words or 'The default'}:", *(f"{n} {k};" for k, n in outcomes.items()), flush=True)
        failed += outcomes["failed"]
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
