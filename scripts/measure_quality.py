"""Fit every pitched note, and score the resynthesis with the independent judge.

python scripts/measure_quality.py [--notes] [--every N] [--inharmonic] [key=value ...]
"""

import argparse
import warnings

import numpy as np
from data import inharmonic_notes, pitched_notes, tool

import fmopt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for fmopt fit")
    parser.add_argument("--notes", action="store_true", help="print a row for each note")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth note")
    parser.add_argument("--inharmonic", action="store_true", help="take the bells and bars")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fmopt.FmoptWarning)

    judge, rows = tool("judge"), []
    for note in (inharmonic_notes() if arguments.inharmonic else pitched_notes())[
        :: arguments.every
    ]:
        result = fmopt.fit(note.path, *arguments.overrides)
        metrics = result.metrics
        scores = judge.score(judge.read(note.path), result.audio.astype(float), note.f0_hz)
        own = {f"own_{key}": metrics[key] for key in ("error", "audio_error", "mel_db")}
        cost = {key: metrics[key] for key in ("parameters", "carriers", "seconds")}
        share = metrics["parameters"] / metrics["additive_numbers"]
        rows.append({**scores, **own, **cost, "share_of_additive": share})
        if arguments.notes:
            cells = (f"{value:9.4g}" for value in rows[-1].values())
            print(f"{note.path.stem:<16}", *cells, flush=True)
    print(f"{len(rows)} notes: {' '.join(arguments.overrides) or 'the defaults'}")
    for key in rows[0]:
        values = [row[key] for row in rows]
        print(
            f"{key:<17} median {np.median(values):<9.4g} mean {np.mean(values):<9.4g} max "
            f"{max(values):.4g}"
        )


if __name__ == "__main__":
    main()
