"""Planted answers, within the tolerances that docs/timbre.md states."""

import numpy as np
import pytest

from fmopt.analysis.note import analyse_note
from fmopt.analysis.target import Analysis
from fmopt.audio.recording import from_array
from fmopt.timbre.descriptors import NAMES, describe
from tests.timbre.planted import LEAD_S, RATE, SAW, note, steady_target


def described(sound):
    recording = from_array(sound, RATE)
    return describe(recording.samples, RATE, analyse_note(recording, Analysis()))


@pytest.mark.parametrize("f0_hz", [55, 196, 880])
@pytest.mark.parametrize("seconds", [0.01, 0.03, 0.1, 0.3])
def test_straight_attacks_and_releases(f0_hz, seconds):
    got = described(note(f0_hz, attack_s=seconds, release_s=seconds))
    wanted = {"attack_start_s": LEAD_S, "release_start_s": LEAD_S + 1 - seconds}
    for name, value in (wanted | {"attack_s": seconds, "release_s": seconds}).items():
        assert got[name] == pytest.approx(value, abs=max(1 / f0_hz, 0.002)), name


@pytest.mark.parametrize("seed", range(4))
def test_attacks_under_shimmer_and_hiss(seed):
    sound = note(attack_s=0.1, shimmer=0.05, seed=seed)
    hiss = np.random.default_rng(seed).normal(0, 0.003, len(sound))
    assert described(sound + hiss)["attack_s"] == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("form", [0.75, 1, 1.4])
def test_curved_attacks(form):
    got = described(note(attack_s=0.15, form=form))
    assert (got["attack_s"], got["attack_form"]) == pytest.approx((0.15, form), rel=0.1)


@pytest.mark.parametrize("stretch", [0, 1.2e-6, 3.6e-5, 3.4e-4, 3.6e-4, 6.6e-4, 5e-3, -5e-5])
def test_inharmonicity(stretch):
    got = described(note(261.5, [0.3 / k for k in range(1, 21)], stretch=stretch, decay=1))
    assert got["inharmonicity"] == pytest.approx(stretch, rel=0.02, abs=1e-7)
    assert got["brightness_hz"] / got["brightness"] == pytest.approx(261.5, rel=0.004)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    ("shimmer", "jitter"), [(0.02, 0.001), (0.09, 0.004), (0.05, 0), (0, 0.01)]
)
def test_shimmer_and_jitter(shimmer, jitter, shared):
    got = described(note(seconds=2, shimmer=shimmer, jitter=jitter, shared=shared))
    assert got["shimmer"] == pytest.approx(shimmer, rel=0.15, abs=0.003)
    assert got["jitter"] == pytest.approx(jitter, rel=0.15, abs=3e-4)


def test_vibrato_is_not_jitter_and_decay_is_not_shimmer():
    got = described(note(seconds=2, vibrato=0.02, jitter=0.002, decay=0.7, attack_s=0.01))
    assert got["jitter"] == pytest.approx(0.002, rel=0.15)
    assert got["shimmer"] < 0.005


@pytest.mark.parametrize("gain", [1, 1e-9, 1e9])
@pytest.mark.parametrize("attack_s", [0.05, 1e-5])
def test_the_spectrum_at_any_level_and_despite_a_click(gain, attack_s):
    got = described(gain * note(amplitudes=[0.4, 0.2, 0.1, 0.2, 0.1], attack_s=attack_s))
    wanted = {"brightness": 2.4, "tristimulus1": 0.4, "tristimulus2": 0.5, "tristimulus3": 0.1}
    wanted |= {"odd_share": 0.2, "irregularity": 8 / 26}
    assert {name: got[name] for name in wanted} == pytest.approx(wanted, rel=0.02)


@pytest.mark.parametrize("f0_hz", [65, 220, 880])
def test_hiss_does_not_make_a_dull_note_bright(f0_hz):
    sound = note(f0_hz, [0.3, 0.1])
    hiss = np.random.default_rng(0).normal(0, sound.std() / 30, len(sound))
    assert described(sound + hiss)["brightness"] == pytest.approx(1.25, rel=0.05)


@pytest.mark.parametrize(
    ("options", "names", "reason"),
    [
        ({"amplitudes": SAW[:2]}, ["inharmonicity"], "too few partials"),
        ({"f0_hz": 2000}, ["tristimulus3"], "too few partials"),
        ({"attack_s": 0.5, "release_s": 0.5}, ["shimmer", "jitter"], "no sustain"),
        ({"attack_s": 0.03, "decay": 8}, ["shimmer", "jitter"], "no sustain"),
        ({"attack_s": 0.004}, ["attack_form"], "under 4 periods"),
        ({"attack_s": 1e-5, "lead_s": 0}, NAMES[8:11], "file starts"),
        ({"release_s": 1e-5, "lead_s": 0}, NAMES[11:14], "file ends"),
    ],
)
def test_what_cannot_be_measured_is_missing_with_its_reason(options, names, reason):
    got = described(note(**options))
    assert [name for name in NAMES if got[name] is None] == list(got["missing"]) == list(names)
    assert all(reason in text for text in got["missing"].values())


def test_any_sound_gives_numbers_or_reasons():
    random = np.random.default_rng(0)
    for _ in range(40):
        count, f0_hz = int(random.integers(800, 8000)), np.exp(random.uniform(3, 8.9))
        sound = random.normal(size=count) ** random.choice([1, 15]) * (random.random() > 0.1)
        got = describe(sound, RATE, steady_target(f0_hz, random.uniform(0, count / RATE)))
        for name in NAMES:
            assert got["missing"][name] if got[name] is None else np.isfinite(got[name])
    for sound, reason in ((np.zeros(RATE), "silent"), (np.full(RATE, np.nan), "NaN")):
        assert reason in describe(sound, RATE, steady_target(220, 1))["missing"]["brightness"]
