"""Fit recordings by each method, and score the audio by a model of a listener's opinion.

    python scripts/measure_opinion.py [--sounds | --library] [--every N] [--rows] "" WORDS ...

Each argument holds the settings of one method. The last lines say, over all of them, how well
fmopt's own figures and its warning agree with that prediction.
"""

import argparse
import os
import time
import warnings
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Each core has a process of its own.

import numpy as np
import soundfile
from data import library, on_each_core, opinion, pitched_notes, sounds, tool
from scipy.stats import spearmanr
from tables import table

import fmopt
from fmopt.audio.read import read_recording


def measure(words, path):
    warnings.simplefilter("ignore", fmopt.FmoptWarning)
    started = time.process_time()
    result = fmopt.fit(path, *words.split())
    seconds, audio, metrics = (
        time.process_time() - started,
        result.audio.astype(float),
        result.metrics,
    )
    original, rate_hz = soundfile.read(path, always_2d=True)
    original = original.mean(axis=1)
    if len(audio) > 2 * len(original):  # A single cycle is compared with its loop.
        original = read_recording(path).samples
    row = {"name": path.stem, "opinion": opinion(original, audio, rate_hz), "seconds": seconds}
    row["level_db"] = 10 * np.log10(np.sum(audio**2) / np.sum(original**2))
    if f0_hz := {note.path: note.f0_hz for note in pitched_notes()}.get(path):
        row |= tool("judge").score(original, audio, f0_hz)
    return metrics | row


def summary(words, rows):
    def column(key):
        return np.array([row.get(key, np.nan) for row in rows], float)

    worst = min(rows, key=lambda row: row["opinion"])
    return [
        f"`{words}`" if words else "The default",
        f"{np.median(column('opinion')):.2f}",
        f"{worst['opinion']:.2f} ({worst['name']})",
        *(f"{np.median(column(key)):.3f}" for key in ("auditory_distance", "harmonic_error")),
        f"{np.nanmedian(column('mel_db')):.1f}",
        f"{np.abs(column('level_db')).max():.1f}",
        f"{np.median(column('parameters')):,.0f}; {column('parameters').max():,.0f}",
        f"{column('carriers').max():.0f}",
        f"{np.median(column('seconds')):.1f}; {column('seconds').max():.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=[""])
    parser.add_argument("--sounds", action="store_true", help="in place of the pitched notes")
    parser.add_argument("--library", action="store_true", help="the sample library in their place")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth one")
    parser.add_argument("--rows", action="store_true", help="print opinion and dissimilarity")
    arguments = parser.parse_args()
    notes = [note.path for note in pitched_notes()]
    paths = sounds() if arguments.sounds else library() if arguments.library else notes
    lines, results = [], []
    for words in arguments.methods:
        rows = on_each_core(partial(measure, words), paths[:: arguments.every])
        lines.append(summary(words, rows))
        results += rows
        if arguments.rows:
            print(
                *lines[-1],
                *(
                    f"{row['name']} {row['opinion']:.2f} {row['dissimilarity']:.1f},"
                    for row in rows
                ),
                flush=True,
            )
    header = ["Method", "Opinion", "Worst", "Distance", "harmonic_error", "mel_db", "Level, dB"]
    print(table([*header, "Numbers; most", "Most carriers", "CPU s; most"], lines))

    opinions = np.array([row["opinion"] for row in results])
    warned = np.array([row["match"] == "poor" for row in results])
    for key in ("dissimilarity", "auditory_distance"):
        rho = spearmanr([row[key] for row in results], -opinions).statistic
        print(f"Spearman's correlation of {key} over {len(results)} fits: {rho:.2f}")
    for label, chosen in (("under 3", opinions < 3), ("over 4", opinions > 4)):
        print(f"Warned of a poor match: {warned[chosen].sum()} of the {chosen.sum()} {label}")


if __name__ == "__main__":
    main()
