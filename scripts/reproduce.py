"""Regenerate docs/reproductions.md: each published claim beside what fmopt measures.

python scripts/reproduce.py [--out docs/reproductions.md] [--seeds 5] [--every N] [key=value ...]

Needs the `bench` extra. The verdicts follow from the figures, by the rules in this file.
"""

import argparse
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from data import data_folder, pitched_notes
from measure_pitch import gross_errors
from tables import table

import fmopt
from fmopt.files import write_atomically

LUO = ("experiment=luo2017", "envelope.breakpoints=null")
PLAIN = (*LUO, "loss=horner")
HYBRID = ("optimizer=hybrid", "optimizer.generations=40")


def options() -> argparse.Namespace:
    """Return the options. All but `--out` make the run smaller than the page's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="replace the same keys in every fit")
    parser.add_argument("--out", type=Path, default=Path("docs/reproductions.md"))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--every", type=int, default=1, help="where all notes are used, every Nth")
    return parser.parse_args()


OPTIONS = options()
SEEDS, NOTES = range(OPTIONS.seeds), pitched_notes()[:: OPTIONS.every]


@functools.cache
def fit(note: str, *overrides: str) -> dict:
    """Return a fit's metrics, with its first carrier's parameters under `carrier`."""
    if not any(word.startswith(("experiment=", "loss=")) for word in overrides):
        overrides = ("loss=horner", *overrides)
    result = fmopt.fit(data_folder() / "notes" / f"{note}.flac", *overrides, *OPTIONS.overrides)
    return result.metrics | {"carrier": result.patch.values[0, 0]}


def median(key: str, note: str, *overrides: str) -> float:
    """Return a metric's median over the seeds."""
    return float(np.median([fit(note, *overrides, f"seed={seed}")[key] for seed in SEEDS]))


def verdict(agrees: bool, claim: str, measured: str) -> str:
    """Return a claim, our figure, and whether they agree."""
    return f"**{'Agrees' if agrees else 'Differs'}.** Claim: {claim}. Measured: {measured}."


def luo_carriers() -> Iterator[str]:
    yield "## Luo (2017): error by carrier count"
    yield (
        "`experiment=luo2017 loss=horner`, without breakpoints. The band error is Luo's measure, "
        "on the harmonics that hold 98% of the power. The whole error counts everything."
    )
    band = {}
    for note, counts in (("violin_G3", (3, 5, 7, 9, 11)), ("horn_E4", (1, 2, 3, 4, 5))):
        rows = []
        for count in counts:
            options = (*PLAIN, f"model.carriers={count}")
            band[note, count] = median("fitness", note, *options)
            hybrid = fit(note, *options, *HYBRID)["fitness"]
            rows.append((count, band[note, count], median("error", note, *options), hybrid))
        yield f"`{note}`, with {fit(note, *options, *HYBRID)['harmonics']} harmonics in the band:"
        yield table(["Carriers", "Band error", "Whole error", "Band error with `hybrid`"], rows)
    for note, count, limit, claim in (
        ("violin_G3", 7, 0.10, "violin G3 is under 10% with 7 carriers"),
        ("violin_G3", 9, 0.03, "violin G3 is about 2.5% from 9 carriers"),
        ("horn_E4", 4, 0.10, "horn E4 is under 10% with 4 carriers"),
    ):
        yield verdict(band[note, count] < limit, claim, f"{band[note, count]:.1%}")
    yield (
        "Luo's violin has 14 to 17 harmonics in the band. A narrower band is easier, and with as "
        "many carriers as harmonics the fit is exact but for the ridge."
    )


def luo_weighting() -> Iterator[str]:
    yield "## Luo (2017): formant weighting"
    keys = ("formant_error_mean", "formant_error_std", "error")
    rows = [
        (name, *(median(key, "violin_G3", *options) for key in keys))
        for name, options in (("Plain", PLAIN), ("Weighted", LUO))
    ]
    yield "`violin_G3`, 7 carriers:"
    yield table(["Loss", "Mean formant error", "Its deviation", "Whole error"], rows)
    plain, weighted = rows[0][1], rows[1][1]
    claim = "weighting cuts the mean formant error from about 30% to 10% (we ask for half)"
    yield verdict(weighted < plain / 2, claim, f"from {plain:.1%} to {weighted:.1%}")
    pairs = np.array(
        [
            [
                fit(note.path.stem, *HYBRID, f"loss={loss}")[keys[0]]
                for loss in ("horner", "formant_weighted")
            ]
            for note in NOTES
        ],
        dtype=float,
    )
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    plain, weighted = np.median(pairs, axis=0)
    yield (
        f"With `hybrid`, 4 carriers and all harmonics, weighting lowers the mean formant error on "
        f"{np.sum(pairs[:, 1] < pairs[:, 0])} of {len(pairs)} notes: the median goes from "
        f"{plain:.1%} to {weighted:.1%}."
    )


def luo_ranges() -> Iterator[str]:
    yield "## Luo (2017): narrowed ranges"
    options = (*PLAIN, "model.carriers=4")
    wide = (*options, "model.ranges.ratio=[0,15]", "model.ranges.index=[0,10]")
    cases = {
        "Wide ranges, band scored": wide,
        "Narrowed ranges, band scored": options,
        "Wide ranges, stray energy counted": (*wide, "loss.count_stray=true"),
    }
    rows = [
        (n, *(median(key, "horn_E4", *o) for key in ("fitness", "error"))) for n, o in cases.items()
    ]
    yield "`horn_E4`, 4 carriers. Wide ranges are ratios to 15 and indices to 10."
    yield table(["Search", "What the search saw", "Whole error"], rows)
    claim = "wide ranges can fit the band and be loud outside it, and narrowed ranges cure that"
    measured = f"a whole error of {rows[0][2]:.1%} wide and {rows[1][2]:.1%} narrowed"
    yield verdict(rows[0][2] > 2 * rows[1][2], claim, measured)


def luo_breakpoints() -> Iterator[str]:
    yield "## Luo (2017): breakpoints"
    placements, counts = ("equal", "attack", "ga", "optimal"), (6, 8, 10, 14, 17, 24)

    def error(placement: str, count: int) -> float:
        options = (f"envelope.breakpoints={count}", f"envelope.placement={placement}")
        return fit("violin_G3", "experiment=luo2017", *options)["envelope_error"]

    yield "The error over the weights, for one patch of `violin_G3`. Counts include both ends."
    yield table(
        ["Breakpoints", *placements], [(n, *(error(p, n) for p in placements)) for n in counts]
    )
    needed = [
        next((n for n in range(6, 40) if error(placement, n) <= error("ga", 6)), 40)
        for placement in placements[:2]
    ]
    claim = (
        "6 searched breakpoints match 14 equal ones, or 17 with half in the attack (we ask for 12)"
    )
    yield verdict(min(needed) >= 12, claim, f"they match {needed[0]} and {needed[1]}")


def johnson() -> Iterator[str]:
    yield "## Johnson (1995): `formant` against `dfm`"
    models = {"formant": ("model=formant",), "dfm": ("model=dfm", "model.ranges.modulator1=[1,1]")}
    rows = []
    for note in ("cello_E2", "cello_D3", "cello_E4"):
        for name, options in models.items():
            early, late = (
                ("experiment=johnson1995", *options, f"optimizer.generations={n}")
                for n in (10, 200)
            )
            upper = [
                np.mean(fit(note, *late, f"seed={seed}")["harmonic_errors"][15:]) for seed in SEEDS
            ]
            errors = (median("fitness", note, *each) for each in (early, late))
            rows.append((note, name, *errors, float(np.median(upper))))
    yield "`experiment=johnson1995`, 4 carriers, with Horner's error in place of Johnson's variant."
    yield table(
        ["Note", "Model", "10 generations", "200 generations", "Mean error above harmonic 15"], rows
    )
    for column, leader, claim in (
        (2, "dfm", "`dfm` is ahead after 10 generations"),
        (3, "formant", "`formant` is slightly ahead after 200"),
        (4, "dfm", "`dfm` is closer above harmonic 15"),
    ):
        pairs = zip(rows[::2], rows[1::2], strict=True)
        wins = sum(min(pair, key=lambda row: row[column])[1] == leader for pair in pairs)
        yield verdict(wins >= 2, claim, f"so on {wins} of 3 notes")


def tan_optimisers() -> Iterator[str]:
    yield "## Tan (2001): genetic annealing against a plain GA"
    published = {"violin": (1.45, 0.65), "saxophone": (4.95, 1.35), "piano": (0.65, 0.4)}
    published |= {"oboe": (3.5, 1.5), "trumpet": (3.05, 1.4)}
    one = ("model=dfm", "model.carriers=1", "analysis.frames=1", "analysis.harmonics=10")
    one += ("model.ranges={modulator1:[1,1],modulator2:[2,2],index1:[0,6],index2:[0,3]}",)
    rows = []
    for instrument, theirs in published.items():
        note = f"{instrument}_A4"
        least = fmopt.landscape(data_folder() / "notes" / f"{note}.flac", *one).minimum
        ours = np.array([least["index1"], least["index2"]])
        hits = [
            sum(
                np.abs(
                    fit(note, *one, f"optimizer={o}", "budget.evaluations=10000", f"seed={s}")[
                        "carrier"
                    ][2:]
                    - ours
                ).max()
                < 0.1
                for s in SEEDS
            )
            for o in ("gaa", "tea", "binary_ga")
        ]
        rows.append((note, theirs, tuple(ours.round(2).tolist()), *hits))
    yield (
        "One `dfm` carrier at 440 and 880 Hz, on one frame and 10 harmonics. The last columns "
        f"count the seeds, of {len(SEEDS)}, that end within 0.1 of our minimum in 10,000 "
        "evaluations. Tan's recordings and fitness differ from ours, so the minima need not "
        "coincide."
    )
    yield table(["Note", "Tan's (I1, I2)", "Our minimum", "`gaa`", "`tea`", "`binary_ga`"], rows)
    gaa, ga = (sum(row[column] > len(SEEDS) / 2 for row in rows) for column in (3, 5))
    measured = f"most seeds find it on {gaa} with `gaa`, and on {ga} with `binary_ga`"
    yield verdict(
        gaa == 5 and ga < gaa, "GAA finds the minimum on all 5, and a plain GA on 2", measured
    )


def tan_models() -> Iterator[str]:
    yield "## Tan (2001): FM against AFM and DFM"
    notes = [
        f"{name}_A4" for name in ("violin", "saxophone", "piano", "oboe", "trumpet", "clarinet")
    ]
    models = [("model=simple",), ("model=afm",), ("model=dfm", "model.half_ratios=true")]
    rows = [
        (note, *(fit(note, *model, "model.carriers=2")["error"] for model in models))
        for note in notes
    ]
    yield "Two carriers, searched by `hybrid`, so that only the models differ."
    yield table(["Note", "`simple`", "`afm`", "`dfm`"], rows)
    wins = sum(row[3] < min(row[1:3]) for row in rows)
    over_fm = sum(row[3] < row[1] for row in rows)
    measured = f"best on {wins}, and better than `simple` on {over_fm}"
    yield verdict(wins >= 4, "`dfm` is the best of the three on 4 instruments of 6", measured)


def pitch() -> Iterator[str]:
    yield "## Luo (2017): HPM against YIN and pYIN"
    results = gross_errors(NOTES, with_librosa=True)
    published = {"HPM alone": "0.19%", "YIN": "2.23%"}
    yield (
        "Frames more than 20% off, among those within 30 dB of the loudest, on all the pitched "
        "notes. Luo left out notes under 87 Hz; we do not. HPM alone is told only its frame "
        "length and rumble cut-off. The contour also knows the whole note's pitch, which YIN and "
        "pYIN (librosa, 30 to 4,200 Hz, frames of 4,096, pYIN in steps of 25 cents) do not."
    )
    rows = [
        (n, published.get(n, ""), f"{share:.2%}", notes) for n, (share, notes) in results.items()
    ]
    yield table(["Tracker", "Luo", "Gross errors", "Notes wrong"], rows)
    hpm, yin = results["HPM alone"][0], results["YIN"][0]
    yield verdict(
        hpm < yin, "HPM makes fewer gross errors than YIN", f"{hpm:.2%} against {yin:.2%}"
    )
    yield verdict(hpm < 0.0025, "HPM's rate is 0.19%", f"{hpm:.2%}")


def main() -> None:
    warnings.simplefilter("ignore", fmopt.FmoptWarning)
    blocks = [
        "# Reproductions",
        "`python scripts/reproduce.py` writes this page. It sets published claims beside what "
        "fmopt measures on the [test recordings](accuracy.md#the-recordings), which are not the "
        "papers' own. The claims come from summaries of the papers. Results of the papers' "
        f"optimisers are medians over {len(SEEDS)} seeds; those of `hybrid` are from one.",
    ]
    sections = (luo_carriers, luo_weighting, luo_ranges, luo_breakpoints, johnson)
    for section in (*sections, tan_optimisers, tan_models, pitch):
        print(section.__name__, flush=True)
        blocks += section()
    write_atomically(OPTIONS.out, "\n\n".join(blocks) + "\n")


if __name__ == "__main__":
    main()
