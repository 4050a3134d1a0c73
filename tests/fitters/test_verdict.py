"""The verdict on planted differences, and whether its advice works when followed."""

import re

import numpy as np
import pytest

import fmopt
from fmopt.analysis.comparison import compare_by_ear
from fmopt.audio.recording import Recording
from tests.helpers import RATE, additive

pytestmark = pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
QUICK = ("pursuit.rounds=1", "pursuit.population=4", "motion.steps=2")
SAW = additive(110, 0.2 / np.arange(1, 90))
NOISE = np.random.default_rng(0).normal(size=4 * RATE)


def compare(sound, recording):
    return compare_by_ear(sound, Recording(recording, RATE, "", ""))


@pytest.mark.parametrize("around", [(3 * RATE, 0), (0, 3 * RATE), (RATE, RATE)])
@pytest.mark.parametrize("hiss", [0, 1e-3])
@pytest.mark.parametrize("harmonics", [90, 5])
def test_hiss_or_silence_round_a_note_leaves_the_verdict_alone(around, hiss, harmonics):
    match = additive(110, 0.18 / np.arange(1, harmonics))
    alone, longer = compare(match, SAW), np.pad(SAW, around)
    padded = compare(np.pad(match, around), longer + hiss * NOISE[: len(longer)] * (longer == 0))
    assert alone.quality == padded.quality == ("close" if harmonics == 90 else "poor")
    assert padded.dissimilarity == pytest.approx(alone.dissimilarity, rel=0.1, abs=0.6)


def test_a_missing_tail_and_an_added_one_both_count():
    t = np.arange(2 * RATE) / RATE
    whole = additive(220, 0.3 / np.arange(1, 40), seconds=2) * (np.exp(-20 * t) + 0.02 * np.exp(-t))
    cut = whole * np.clip(4 - 10 * t, 0, 1)
    assert compare(cut, whole).quality == compare(whole, cut).quality == "poor"


def test_a_gain_is_its_own_number_of_decibels():
    noise = NOISE[:RATE]
    louder = compare_by_ear(2 * noise, Recording(noise, 44_100, "", ""))
    assert louder.dissimilarity == pytest.approx(6.02, rel=0.02)


def test_the_same_spectrum_with_scattered_phases_is_poor_for_a_low_saw():
    t, k = np.arange(RATE) / RATE, np.arange(1, 200)[:, None]
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, k.shape)
    saw, scattered = ((np.sin(2 * np.pi * 44 * k * t + p) / k).sum(0) for p in (0, phases))
    assert compare(scattered, saw).quality == "poor"


def advice(result):
    (warning,) = (each for each in result.metrics["warnings"] if "is poor" in each)
    return re.findall(r"\S+=\S+", warning.partition("; try ")[2])


def bursts():
    """Bands of noise that change too often for a small patch to follow."""
    random, hz = np.random.default_rng(0), np.fft.rfftfreq(RATE // 25, 1 / RATE)
    bands = np.exp(-(((hz / random.uniform(300, 6000, (40, 1))) - 1) ** 2) / 0.02)
    spectra = np.fft.rfft(random.normal(size=(40, RATE // 25))) * bands
    return np.ravel(np.fft.irfft(spectra) * np.hanning(RATE // 25)) / 2


@pytest.mark.parametrize(
    ("sound", "words"),
    [
        (SAW, "model=formant model.carriers=1"),
        (NOISE[: RATE // 3] / 5, "loss=horner"),
        (NOISE[: RATE // 3] / 5, "loss=compressive optimizer=ga budget.evaluations=300"),
        (NOISE[: RATE // 3] / 5, "experiment=horner1993 budget.evaluations=300"),
        (NOISE[: RATE // 3] / 5, "model.ranges.index=[0,3]"),
        (bursts(), "max_numbers=100"),
        (bursts(), "max_share=0.01"),
        (bursts(), "noise=false"),
        (bursts(), "max_numbers=1000"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_advice_added_to_the_command_brings_the_match_nearer(sound, words):
    words = [*QUICK, *words.split()]
    poor = fmopt.fit(sound, *words, sample_rate_hz=RATE)
    assert advice(poor)
    better = fmopt.fit(sound, *words, *advice(poor), sample_rate_hz=RATE)
    assert better.metrics["dissimilarity"] < 0.9 * poor.metrics["dissimilarity"]


@pytest.mark.parametrize("model", ["dx7", "opn2", "vowel", "waveshaping"])
def test_a_model_with_a_method_of_its_own_is_told_of_no_setting_that_it_refuses(model):
    sound = bursts()[: RATE // 3]
    poor = fmopt.fit(sound, f"model={model}", "budget.evaluations=100", sample_rate_hz=RATE)
    assert not advice(poor) and "default model" in poor.metrics["warnings"][-1]
