"""Class the recordings into four families, each note left out in turn, and then their resyntheses.

A resynthesis is classed by the classifier that was made without its recording.

    python scripts/study_timbre.py [--json] [--every N] [--kinds fm hla mda]
"""

import argparse
import json
import time
import warnings

import numpy as np
from data import data_folder
from tables import table

import fmopt
from fmopt.analysis.distance import audio_error
from fmopt.analysis.ltf import MARGIN
from fmopt.audio.collection import list_notes
from fmopt.experiments.timbre.classify import labels_of
from fmopt.experiments.timbre.inputs import Measured, Reader, compose_timbre
from fmopt.fitters.pipeline import fit_task
from fmopt.timbre.classifier import Classifier, left_out
from fmopt.timbre.descriptors import describe
from fmopt.timbre.mda import Mda

KINDS = ("fm", "hla", "mda")


def resynthesis(note: Measured, kind: str) -> np.ndarray:
    """Return a note's FM fit by `loss=horner`, or the sound of one of its timbre models."""
    if kind == "fm":
        return fit_task(note.task).audio
    sound = (note.hla if kind == "hla" else Mda.of(note.hla)).sound()
    # A model leaves out the silence before its note.
    target, rate_hz = note.task.target, note.hla.sample_rate_hz
    lead = max(0, round((target.times_s[0] - MARGIN / target.pitch_hz[0]) * rate_hz))
    return np.pad(sound, (lead, max(0, len(note.task.recording.samples) - lead - len(sound))))


def describing_ms(note: Measured) -> float:
    """Return the processor time that one sound's descriptors take."""
    recording, started = note.task.recording, time.process_time()
    describe(recording.samples, recording.sample_rate_hz, note.task.target)
    return 1000 * (time.process_time() - started)


def study(kinds: list[str], every: int) -> dict:
    """Return the figures."""
    entries = list_notes([data_folder() / "notes" / "index.csv"])[::every]
    read = Reader(compose_timbre([], {}, None).config)
    families, classes = np.unique(labels_of(entries, "family"), return_inverse=True)
    notes = [read(entry.path) for entry in entries]
    features = np.array([list(note.features.values()) for note in notes])
    folds = list(left_out(features, classes))

    def classed(rows: np.ndarray) -> np.ndarray:
        return np.array([fold.predict(row[None])[0] for fold, row in zip(folds, rows, strict=True)])

    predicted, confusion = classed(features), np.zeros((len(families),) * 2, int)
    np.add.at(confusion, (classes, predicted), 1)
    instruments, unseen = np.array(labels_of(entries, "instrument")), np.empty_like(classes)
    for held in (instruments == name for name in set(instruments)):
        unseen[held] = Classifier(features[~held], classes[~held]).predict(features[held])
    figures = {
        "family_accuracy": float(np.mean(predicted == classes)),
        "unseen_instrument_accuracy": float(np.mean(unseen == classes)),
        "notes": len(notes),
        "families": families.tolist(),
        "confusion": confusion.tolist(),
        "descriptors_median_ms": float(np.median([describing_ms(note) for note in notes])),
        "resynthesis": {},
    }
    for kind in kinds:
        pairs = [(note.task, resynthesis(note, kind)) for note in notes]
        heard = [read(sound, asked.recording.sample_rate_hz) for asked, sound in pairs]
        again = classed(np.array([list(note.features.values()) for note in heard]))
        errors = [audio_error(sound, asked.recording, asked.target) for asked, sound in pairs]
        figures["resynthesis"][kind] = {
            "classed_like_recording": float(np.mean(again == predicted)),
            "family_accuracy": float(np.mean(again == classes)),
            "median_audio_error": float(np.median(errors)),
        }
    if "fm" in kinds:
        figures["resynthesis_agreement"] = figures["resynthesis"]["fm"]["classed_like_recording"]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=KINDS, help="of resynthesis")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth note")
    options = parser.parse_args()
    warnings.simplefilter("ignore", fmopt.FmoptWarning)
    figures = study(options.kinds, options.every)
    if options.json:
        print(json.dumps(figures))
        return
    print(f"family_accuracy {figures['family_accuracy']:.3f} on {figures['notes']} notes")
    print(f"with the whole instrument left out {figures['unseen_instrument_accuracy']:.3f}")
    print(f"descriptors {figures['descriptors_median_ms']:.0f} ms a sound\n")
    rows = zip(figures["families"], figures["confusion"], strict=True)
    print(table(["Family", *figures["families"]], [[name, *row] for name, row in rows]))
    shares = [[kind, *each.values()] for kind, each in figures["resynthesis"].items()]
    header = ["Resynthesis", "Classed like its recording", "In the right family", "Audio error"]
    print(f"\n{table(header, shares)}")


if __name__ == "__main__":
    main()
