"""Fit every pitched note, and score the resynthesis with the independent judge.

python scripts/measure_quality.py [--notes] [key=value ...]
"""

import argparse
import warnings

import numpy as np
from data import pitched_notes, tool

import fmopt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for fmopt fit")
    parser.add_argument("--notes", action="store_true", help="print a row for each note")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fmopt.FmoptWarning)

    judge, rows = tool("judge"), []
    for note in pitched_notes():
        result = fmopt.fit(note.path, *arguments.overrides)
        scores = judge.score(judge.read(note.path), result.audio.astype(float), note.f0_hz)
        own = {f"own_{key}": result.metrics[key] for key in ("error", "audio_error", "mel_db")}
        cost = {key: result.metrics[key] for key in ("parameters", "search_seconds")}
        rows.append({**scores, **own, **cost})
        if arguments.notes:
            print(f"{note.path.stem:<16}", *(f"{value:9.4g}" for value in rows[-1].values()))
    print(f"{len(rows)} notes: {' '.join(arguments.overrides) or 'the defaults'}")
    for key in rows[0]:
        values = [row[key] for row in rows]
        print(
            f"{key:<17} median {np.median(values):<9.4g} mean {np.mean(values):<9.4g} max "
            f"{max(values):.4g}"
        )


if __name__ == "__main__":
    main()
