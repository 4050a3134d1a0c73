"""Every sound gives a patch that saves, loads, plays and exports, or else a fair refusal."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings

import fmopt
from fmopt.analysis.distance import harmonics_of, horner_error
from fmopt.audio.filters import high_pass
from fmopt.audio.recording import from_array
from fmopt.fitters.inharmonic import fit_free_partials
from fmopt.notes import describe_pitch, key_hz, nearest_note, note_to_hz
from fmopt.progress import BudgetTracker, unwatched
from tests.helpers import RATE, additive, sine_amplitude, task_of

sys.path.append(str(Path(__file__).parents[2] / "scripts"))
import fit_generated
from fit_generated import Part, Sound

pytestmark = pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
QUICK = "pursuit.rounds=1 pursuit.population=4 motion.steps=2 budget.evaluations=300"
SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


@settings(SEEDED, max_examples=20)
@given(fit_generated.sounds(longest_s=0.4))
def test_generated_sounds_by_default(sound):
    fit_generated.check(sound, QUICK)


@pytest.mark.parametrize("words", fit_generated.METHODS[1:])
def test_generated_sounds_by_each_other_method(words):
    for sound in fit_generated.drawn(2, seed=len(words), longest_s=0.2):
        fit_generated.check(sound, f"{words} {QUICK}" if "best" in words else words)


@pytest.mark.parametrize(
    "name", ["bd_jazz", "drum_heavy_kick", "elec_hollow_kick", "elec_snare", "hat_len"]
)
def test_library_sounds_that_are_hard_to_analyse(data, name):
    assert fit_generated.check_file(data.data_folder() / "library" / f"{name}.flac", QUICK)


def test_a_sweep_from_near_nyquist_keeps_its_fall():
    t = np.arange(round(0.3 * RATE)) / RATE
    zap = np.sin(2 * np.pi * 7000 * 0.1 * -np.expm1(-t / 0.1)) * np.hanning(2 * len(t))[len(t) :]
    patch = fmopt.fit(zap, *QUICK.split(), sample_rate_hz=RATE).patch
    times_s = np.array([0.03, 0.1, 0.2])
    np.testing.assert_allclose(patch.pitch_at(times_s), 7000 * np.exp(-times_s / 0.1), rtol=0.03)


def test_a_single_cycle_has_finite_figures_whatever_its_last_frame_holds():
    cycle = Sound(44_100, 0.002, (Part("sweep", 110, 0, 1, 0, 0, 10, 0),), -1, "PCM_16")
    assert fit_generated.check(cycle, "model=additive")
    wanted = np.array([[3.0, 0], [4, 0]])
    assert horner_error(wanted, 0.9 * wanted) == pytest.approx(0.05)


def test_a_high_pass_above_nyquist_leaves_nothing():
    noise = np.random.default_rng(0).normal(size=4000)
    assert np.abs(high_pass(noise, 8000, 4500, 9000)).max() < 1e-9


@pytest.mark.parametrize("rows", [3, 200])
def test_any_sound_is_measured_in_as_many_bands_as_the_target_has(rows):
    note = additive(220, [0.2, 0.1, 0.05])
    target = task_of(from_array(note, RATE)).target
    target = replace(target, amplitudes=np.ones((rows, len(target.times_s))))
    measured = harmonics_of(note, RATE, target)
    assert measured.shape == target.amplitudes.shape
    np.testing.assert_allclose(np.median(measured[:3], axis=1), [0.2, 0.1, 0.05], rtol=0.02)


def test_partials_past_a_patchs_highest_ratio_are_left_out():
    t = np.arange(RATE) / RATE
    bell = sum(np.sin(2 * np.pi * hz * t) for hz in (300, 4100, 9000)) * np.exp(-3 * t) / 4
    task = task_of(from_array(bell, RATE))
    low = replace(task, target=replace(task.target, f0_hz=8.5))
    sound = fmopt.render(fit_free_partials(low, BudgetTracker(unwatched)).patch)
    for hz in (300, 4100):
        wanted = sine_amplitude(bell, hz, RATE)
        assert sine_amplitude(sound, hz, RATE) == pytest.approx(wanted, rel=0.1)


def test_every_key_has_a_name_that_reads_back():
    for key in range(140):
        assert note_to_hz(nearest_note(key_hz(key))) == pytest.approx(key_hz(key))
    assert describe_pitch(15.5) == "15.5 Hz (B-1 +7 cents)"
    assert describe_pitch(3.4375) == "3.4 Hz (A-3 +0 cents)"
