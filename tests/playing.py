"""Patches and songs for the tests of playing, and measures that share no code with fmopt."""

import json

import mido
import numpy as np
from scipy.signal import hilbert

from fmopt.patch.file import from_json
from tests.helpers import RATE

# It rises for 0.1 s after 0.2 s of silence, holds for 0.7 s, and falls for 0.2 s.
TIMES_S = [0.2, 0.3, 1.0, 1.2]
SINE = {"ratio": 1, "modulator": 1, "index": 0}


def patch_of(*carriers, weights=(0, 0.5, 0.5, 0), **changes):
    """An organ-like note at A4; by default a sine."""
    document = {
        "format_version": 2,
        "name": "test",
        "model": "simple",
        "f0_hz": 440,
        "sample_rate_hz": RATE,
        "n_samples": round(1.3 * RATE),
        "carriers": [{"parameters": c, "weights": list(weights)} for c in carriers or [SINE]],
        "times_s": TIMES_S,
        "pitch": {"times_s": [0], "cents": [0]},
    }
    return from_json(json.dumps(document | changes))


def instrument_of(*notes, **changes):
    """Two sines, at harmonics 1 and 2. A note is its Hz, velocity, two levels and a time scale."""
    rows = [
        {
            "name": f"note {hz}",
            "f0_hz": hz,
            "sample_rate_hz": RATE,
            "n_samples": round(1.3 * scale * RATE),
            "velocity": velocity,
            "times_s": [time_s * scale for time_s in TIMES_S],
            "weights": [[0, level, level, 0] for level in levels],
            "pitch": {"times_s": [0], "cents": [0]},
        }
        for hz, velocity, levels, scale in notes
    ]
    carriers = [SINE, SINE | {"ratio": 2}]
    return patch_of(**{"kind": "instrument", "carriers": carriers, "notes": rows} | changes)


def envelope(samples, *times_s):
    """The amplitude of a single sine at these times."""
    return np.abs(hilbert(samples))[[round(time_s * RATE) for time_s in times_s]]


def between(samples, start_s, end_s):
    return samples[round(start_s * RATE) : round(end_s * RATE)]


def on(key, tick, velocity=100, channel=0):
    return mido.Message("note_on", note=key, velocity=velocity, channel=channel, time=tick)


def off(key, tick, channel=0):
    return mido.Message("note_off", note=key, channel=channel, time=tick)


def control(number, value, tick, channel=0):
    return mido.Message("control_change", control=number, value=value, channel=channel, time=tick)


def tempo(beat_s, tick):
    return mido.MetaMessage("set_tempo", tempo=round(1e6 * beat_s), time=tick)


def song(path, *tracks, ticks_per_beat=500, **options):
    """Save tracks whose messages have absolute ticks. At the default tempo a tick is 1 ms."""
    file = mido.MidiFile(ticks_per_beat=ticks_per_beat, **options)
    for messages in tracks:
        ordered = sorted(messages, key=lambda message: message.time)
        deltas = np.diff([message.time for message in ordered], prepend=0).tolist()
        file.add_track().extend(m.copy(time=d) for m, d in zip(ordered, deltas, strict=True))
    file.save(path)
    return path
