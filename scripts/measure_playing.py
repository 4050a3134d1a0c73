"""Measure Csound against fmopt, what sharing carriers costs, and the speed of a song.

python scripts/measure_playing.py csound [--every N] [--models NAME ...] [key=value ...]
python scripts/measure_playing.py instruments [--every N] [key=value ...]
python scripts/measure_playing.py sfz [--every N] [key=value ...]
python scripts/measure_playing.py modal [--every N] [key=value ...]
python scripts/measure_playing.py song [--notes 2000] [key=value ...]
"""

import argparse
import itertools
import subprocess
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import mido
import numpy as np
from data import Note, inharmonic_notes, opinion, pitched_notes, tool
from tables import table

import fmopt
from fmopt.exporters.csound import csd
from fmopt.models import BUILT_IN
from fmopt.notes import key_hz, nearest_key
from fmopt.patch.base import Playable
from fmopt.patch.patch import Patch
from fmopt.patch.perform import NotePlayer, carriers_at
from fmopt.refine.allowance import FEWEST_NUMBERS

# The sfizz library plays this much lower than its own plug-in, for which the export is levelled.
PLUG_IN_GAIN = 10 ** (7.35 / 20)
MODELS = [
    *BUILT_IN,
    "additive",
    "wavetable",
    "waveshaping",
    "source_filter",
    "modal",
    "vowel",
    "granular",
]
SONG_NOTES, SONG_SECONDS = 2000, 180

judge = tool("judge")


def csound_error(patch: Playable) -> float:
    """Return the judge's error between Csound's sound and ours."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.csd").write_text(csd(patch), encoding="utf-8")
        fmopt.render(patch, out=Path(folder, "ours.wav"))
        command = ["csound", "a.csd", "-o", "theirs.wav"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        ours, theirs = (judge.read(Path(folder, name)) for name in ("ours.wav", "theirs.wav"))
    return judge.score(ours, theirs, patch.f0_hz)["harmonic_error"]


def csound(arguments: argparse.Namespace) -> None:
    notes = sorted(pitched_notes(), key=lambda note: -note.f0_hz)[:: arguments.every]
    rows = []
    for model in arguments.models:
        patches = [fmopt.fit(n.path, *arguments.overrides, model=model).patch for n in notes]
        errors = [csound_error(patch) for patch in patches]
        # Two octaves up, much of the spectrum lies past Nyquist.
        raised = [replace(p, f0_hz=4 * p.f0_hz) for p in patches if isinstance(p, Patch)]
        high = f"{max(map(csound_error, raised)):.5f}" if raised else ""
        rows.append([model, f"{np.median(errors):.5f}", f"{max(errors):.5f}", high])
    print(f"{len(notes)} notes, from {notes[-1].f0_hz:.0f} to {notes[0].f0_hz:.0f} Hz")
    print(table(["Model", "Median", "Worst", "Worst, two octaves up"], rows))


def families() -> list[list[Note]]:
    """Return the notes of each instrument that has three or more, from the lowest up."""
    notes = sorted(pitched_notes(), key=lambda note: (note.instrument, note.f0_hz))
    groups = (list(group) for _, group in itertools.groupby(notes, lambda note: note.instrument))
    return [group for group in groups if len(group) >= 3]


def shared(notes: list[Note], overrides: list[str]) -> Playable:
    return fmopt.fit([note.path for note in notes], *overrides, shared=True).patch


def error_of(patch: Playable, note: Note) -> float:
    return judge.score(judge.read(note.path), fmopt.render(patch), note.f0_hz)["harmonic_error"]


def opinion_of(patch: Playable, note: Note) -> float:
    return opinion(judge.read(note.path), fmopt.render(patch), judge.RATE)


def transposed(source: Note, note: Note, method: str) -> np.ndarray:
    """Return one recording at another's pitch, as a sampler would play it."""
    semitones = 12 * np.log2(note.f0_hz / source.f0_hz)
    sound = judge.read(source.path)
    return fmopt.stretch(sound, sample_rate_hz=judge.RATE, semitones=semitones, method=method)


def spectrum_error(sound: np.ndarray, note: Note) -> float:
    """Compare long-term spectra at one level: no other note can tell this one's length or level."""
    sounds = judge.read(note.path), sound
    wanted, got = (np.linalg.norm(judge.harmonics(s, note.f0_hz), axis=1) for s in sounds)
    return float(np.linalg.norm(wanted / np.linalg.norm(wanted) - got / np.linalg.norm(got)))


def instruments(arguments: argparse.Namespace) -> None:
    fitted, held_out = [], []
    for notes in families()[:: arguments.every]:
        alone = [fmopt.fit(note.path, "loss=horner", *arguments.overrides).patch for note in notes]
        layers = shared(notes, arguments.overrides).layers
        for note, own, layer in zip(notes, alone, layers, strict=True):
            fitted.append(
                [error_of(own, note), error_of(layer.patch, note), opinion_of(layer.patch, note)]
            )
        middle = len(notes) // 2
        note, others = notes[middle], [*range(middle), *range(middle + 1, len(notes))]
        nearest = min(others, key=lambda other: abs(np.log(notes[other].f0_hz / note.f0_hz)))
        mixed = shared([notes[other] for other in others], arguments.overrides)
        patches = alone[middle], alone[nearest], mixed
        sounds = [fmopt.render(carriers_at(patch, note.f0_hz, None)) for patch in patches]
        sounds += [transposed(notes[nearest], note, method) for method in ("psola", "sola")]
        held_out.append([spectrum_error(sound, note) for sound in sounds])
    print(f"{len(fitted)} notes of {len(held_out)} instruments: {' '.join(arguments.overrides)}")
    for names, errors in (
        (["Fitted alone", "Shared"], np.array(fitted)[:, :2]),
        (
            ["Its own fit", "The nearest note's fit", "The instrument without it", "PSOLA", "SOLA"],
            held_out,
        ),
    ):
        columns = zip(names, np.median(errors, axis=0), np.mean(errors, axis=0), strict=True)
        print(table(["", "Median", "Mean"], columns))
    print(f"The shared fits' median opinion is {np.median(fitted, axis=0)[2]:.2f}")
    print(f"The instrument beats the nearest note on {sum(row[2] < row[1] for row in held_out)}")


def sfz(arguments: argparse.Namespace) -> None:
    """Score sfizz against `render`, at keys on a sample and beside one, and at two lengths."""
    import pysfizz

    rows = []
    for note in pitched_notes()[:: arguments.every]:
        patch, row = fmopt.fit(note.path, *arguments.overrides).patch, []
        with tempfile.TemporaryDirectory() as folder:
            fmopt.export(patch, out=Path(folder, "a.sfz"))
            synth = pysfizz.Synth(sample_rate=patch.sample_rate_hz)
            synth.load_sfz_file(str(Path(folder, "a.sfz")))
            for hold_s, interval in itertools.product((1.0, 4.0), (0, 7, -4)):
                key = nearest_key(patch.f0_hz) + interval
                ours = next(NotePlayer(patch, key_hz(key), 80).held([hold_s]))
                seconds = len(ours) / patch.sample_rate_hz + 0.1
                theirs = np.mean(synth.render_note(key, 80, hold_s, max(seconds, hold_s)), axis=0)
                row.append(opinion(ours, PLUG_IN_GAIN * theirs, patch.sample_rate_hz))
        rows.append(row)
    scores = np.reshape(rows, (-1, 2, 3))
    parts = {"All": scores, "Held 1 s": scores[:, 0], "Held 4 s": scores[:, 1]}
    print(
        table(
            [f"{len(rows)} notes", "Median", "Worst"],
            [(k, f"{np.median(v):.2f}", f"{v.min():.2f}") for k, v in parts.items()],
        )
    )


def modal(arguments: argparse.Namespace) -> None:
    """Set `modal` beside the default FM fit, with as many numbers, on the bells and bars."""
    rows = []
    for note, modes in itertools.product(inharmonic_notes()[:: arguments.every], (16, 64)):
        bank = fmopt.fit(
            note.path, *arguments.overrides, "model=modal", f"model.carriers={modes}"
        ).patch
        fm = fmopt.fit(
            note.path, *arguments.overrides, max_numbers=max(bank.size, FEWEST_NUMBERS)
        ).patch
        rows.append(
            [note.path.stem, *(f"{opinion_of(p, note):.2f} ({p.size})" for p in (bank, fm))]
        )
    print(table(["Opinion (numbers)", "`modal`", "FM"], rows))


def song(arguments: argparse.Namespace) -> None:
    random, file = np.random.default_rng(0), mido.MidiFile(ticks_per_beat=500)
    events, length_ms = [], 1000 * SONG_SECONDS * arguments.notes // SONG_NOTES
    for start_ms in random.integers(0, length_ms, arguments.notes):
        key, velocity = random.integers([36, 40], [97, 121]).tolist()
        events += [(start_ms, key, velocity), (start_ms + random.integers(100, 1500), key, 0)]
    events.sort()
    deltas = np.diff([event[0] for event in events], prepend=0).tolist()
    file.add_track().extend(
        mido.Message("note_on", note=key, velocity=velocity, time=delta)
        for delta, (_, key, velocity) in zip(deltas, events, strict=True)
    )
    notes = next(notes for notes in families() if notes[0].instrument == "trumpet")
    patches = {
        "One note": fmopt.fit(notes[1].path, "loss=horner", *arguments.overrides).patch,
        "Instrument": shared(notes, arguments.overrides),
        "Additive": fmopt.fit(notes[1].path, model="additive").patch,
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        file.save(Path(folder, "song.mid"))
        for name, patch in patches.items():
            started = time.process_time()
            fmopt.render(patch, midi=Path(folder, "song.mid"))
            rows.append([name, f"{time.process_time() - started:.1f}"])
    print(f"{arguments.notes} random notes in {length_ms / 1000:g} s")
    print(table(["Patch", "CPU seconds"], rows))


def main() -> None:
    measures = {measure.__name__: measure for measure in (csound, instruments, sfz, modal, song)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("overrides", nargs="*", help="as for fmopt fit")
    parser.add_argument("--every", type=int, default=1, help="take every Nth note or instrument")
    parser.add_argument("--notes", type=int, default=SONG_NOTES, help="in the song")
    parser.add_argument("--models", nargs="+", default=MODELS)
    arguments = parser.parse_intermixed_args()
    warnings.simplefilter("ignore", fmopt.FmoptWarning)
    measures[arguments.measure](arguments)


if __name__ == "__main__":
    main()
