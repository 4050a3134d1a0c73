"""Draw the README's picture: a recording beside its match. Needs the bench extra.

python scripts/draw_match.py [--out docs/match.png] [key=value ...]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from data import data_folder, tool
from scipy.signal import stft

import fmopt

NOTE, TOP_HZ, RANGE_DB = "flute_A4", 8000, 80
PICTURE = Path(__file__).resolve().parent.parent / "docs" / "match.png"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("overrides", nargs="*", help="as for fmopt fit")
    parser.add_argument("--out", type=Path, default=PICTURE)
    arguments = parser.parse_args()
    path, judge = data_folder() / "notes" / f"{NOTE}.flac", tool("judge")
    result = fmopt.fit(path, *arguments.overrides, experiment="harmonic_best")
    recording = judge.read(path)
    made = f"Its patch: {result.metrics['carriers']} FM carriers and noise"
    sounds = {"A flute plays A4": recording, made: result.audio}
    figure, axes = plt.subplots(1, 2, figsize=(9, 2.6), sharey=True, layout="constrained")
    loudest_db = None
    for plot, (title, sound) in zip(axes, sounds.items(), strict=True):
        hz, times_s, spectra = stft(sound, judge.RATE, "blackmanharris", 2048, 1792)
        levels_db = 20 * np.log10(np.abs(spectra) + 1e-12)
        loudest_db = levels_db.max() if loudest_db is None else loudest_db
        scale = {"vmin": loudest_db - RANGE_DB, "vmax": loudest_db}
        plot.pcolormesh(times_s, hz / 1000, levels_db, cmap="magma", **scale)
        plot.set(title=title, xlabel="Seconds", ylim=(0, TOP_HZ / 1000))
    axes[0].set_ylabel("kHz")
    figure.savefig(arguments.out, dpi=100)
    print(judge.score(recording, result.audio.astype(float), result.patch.f0_hz))


if __name__ == "__main__":
    main()
