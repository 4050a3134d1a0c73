"""Pitch from the audio alone, against the true pitch of every recording.

python scripts/measure_pitch.py [--librosa] [--every N]
"""

import argparse
import warnings

import numpy as np
import soundfile
from data import Note, pitched_notes, wild_notes

import fmopt
from fmopt.analysis.frames import rms_levels, within_db
from fmopt.notes import cents

HOP_S, GROSS = 0.01, 0.2


def frame_pitches(note: Note, *, with_librosa: bool) -> dict[str, np.ndarray]:
    """Return each tracker's pitch in the frames within 30 dB of the loudest, or NaN."""
    samples, rate = soundfile.read(note.path)
    times_s = np.arange(0, len(samples) / rate, HOP_S)
    loud = np.flatnonzero(within_db(rms_levels(samples, rate, times_s, 0.046), 30))
    target, tracks = fmopt.analyze(note.path), {}
    for name, pitches in (("fmopt's contour", target.pitch_hz), ("HPM alone", target.hpm_hz)):
        tracks[name] = np.full(len(times_s) + 2, np.nan)
        tracks[name][np.round(target.times_s / HOP_S).astype(int)] = pitches
    if with_librosa:
        import librosa

        options = {"fmin": 30, "fmax": 4200, "sr": rate, "frame_length": 4096, "hop_length": 441}
        tracks["YIN"] = librosa.yin(samples, **options)
        tracks["pYIN"] = librosa.pyin(samples, **options, resolution=0.25, fill_na=None)[0]
    return {name: track[loud] for name, track in tracks.items()}


def gross_errors(pitched: list[Note], *, with_librosa: bool) -> dict[str, tuple[float, int]]:
    """Return each tracker's share of frames over 20% off, and how many notes' medians are."""
    ratios: dict[str, list[np.ndarray]] = {}
    for note in pitched:
        for name, pitches in frame_pitches(note, with_librosa=with_librosa).items():
            ratios.setdefault(name, []).append(pitches / note.f0_hz)
    return {
        name: (
            1 - np.mean(np.abs(np.concatenate(notes) - 1) <= GROSS),
            sum(abs(np.nanmedian(frames) - 1) > GROSS for frames in notes),
        )
        for name, notes in ratios.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--librosa", action="store_true", help="add YIN and pYIN (the bench extra)")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth note")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fmopt.FmoptWarning)
    pitched, wild = pitched_notes()[:: arguments.every], wild_notes()[:: arguments.every]
    for label, notes in (("pitched", pitched), ("wild", wild)):
        misses = np.abs([cents(fmopt.analyze(note.path).f0_hz, note.f0_hz) for note in notes])
        print(
            f"{label}: {np.sum(misses > 50)} of {len(notes)} over 50 cents off; worst "
            f"{misses.max():.1f}"
        )
    for name, (share, notes) in gross_errors(pitched, with_librosa=arguments.librosa).items():
        print(f"{name}: {share:.2%} of frames are gross errors, and {notes} notes")


if __name__ == "__main__":
    main()
