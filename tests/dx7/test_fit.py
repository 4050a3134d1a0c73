import json
from dataclasses import replace

import numpy as np
import pytest

import fmopt
from fmopt.analysis.note import analyse_note
from fmopt.analysis.target import Analysis
from fmopt.audio.recording import from_array
from fmopt.cli.main import main
from fmopt.exporters.dx7 import banks
from fmopt.fitters.dx7 import Dx7
from fmopt.fitters.voices.bells import bell_partials
from fmopt.patch.file import as_stored, to_json
from fmopt.progress import unwatched
from fmopt.search.budget import Budget
from fmopt.synths.dx7.controls import frequencies_hz
from fmopt.synths.dx7.scales import LFO_HZ, vibrato_at
from fmopt.synths.dx7.voice import Lfo, Operator, PitchEnvelope, Voice
from fmopt.synths.playing import Key
from tests import helpers
from tests.dx7.voices import RATE, in_dexed, sine, spectral_gap
from tests.helpers import additive, reed, sine_amplitude

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fitted(samples, rate=helpers.RATE, evaluations=6000, fitter=None, watch=unwatched, **options):
    recording = from_array(samples, rate)
    options = {"budget": Budget(evaluations=evaluations)} | options
    return (fitter or Dx7()).fit(helpers.task_of(recording, **options), watch)


def test_a_voice_that_dexed_played_is_found_again_and_played_as_the_metrics_say():
    operators = (
        Operator(95, 1, rate1=60, rate2=40, level2=91, level3=91, rate4=60),
        Operator(78, 1, rate1=50, rate2=45, level2=89, level3=89, rate4=50),
        Operator(85, 5, rate1=55, rate4=65),
        Operator(68, 2, rate4=50),
        *[Operator()] * 2,
    )
    note = in_dexed(Voice(5, operators, 0, PitchEnvelope.flat(51)), Key(57, 0.6), round(0.8 * RATE))
    samples = 0.1 * np.pad(note, (RATE // 10, 0))
    result = fitted(samples, RATE, evaluations=60_000)
    playing = result.figures
    assert (playing["midi_note"], playing["onset_seconds"]) == (57, pytest.approx(0.1, abs=0.02))
    key = Key(playing["midi_note"], playing["hold_seconds"], playing["velocity"])
    played = playing["gain"] * in_dexed(result.patch.voice, key, len(samples))
    delayed = np.pad(played, (round(playing["onset_seconds"] * RATE), 0))
    assert spectral_gap(samples, delayed[: len(samples)]) < 0.08
    assert playing["error"] < 0.08


def test_the_command_writes_a_bank_and_how_to_play_it(note_file, tmp_path):
    out = tmp_path / "run"
    assert (
        main(
            [
                "fit",
                str(note_file),
                "model=dx7",
                "model.method=harmonic",
                "budget.evaluations=6000",
                f"out={out}",
            ]
        )
        == 0
    )
    metrics = json.loads((out / "metrics.json").read_text())
    patch = fmopt.load_patch(out / "patch.json")
    assert [(out / "voice.syx").read_bytes()] == banks([patch])
    assert (out / "voice.syx").read_bytes()[124:134] == b"REED      "
    assert patch.playing.items() <= metrics.items()
    assert 0.5 * 6000 < metrics["evaluations"] <= 6000
    assert metrics["error"] == pytest.approx(metrics["audio_error"], abs=0.02)


def test_a_seed_decides_the_voice():
    first, again, other = (to_json(fitted(reed(), seed=seed).patch) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("budget", [Budget(evaluations=1), Budget(300), Budget(seconds=0.001)])
def test_any_budget_gives_a_voice_and_is_kept(budget):
    spent = [0]
    result = fitted(reed(), budget=budget, watch=lambda now: bool(spent.append(now.evaluations)))
    assert np.abs(as_stored(result.patch).sound()).max() > 0.01
    assert max(spent) <= (budget.evaluations or 20_000)


def test_the_watch_can_stop_it():
    seen = []
    result = fitted(reed(), budget=Budget(seconds=3600), watch=lambda now: not seen.append(now))
    assert len(seen) <= 3
    assert result.figures["error"] < 0.5


@pytest.mark.parametrize(
    ("note", "f0_hz", "rate", "seconds"),
    [(21, 27.5, 8000, 1), (108, 4186, 96_000, 0.3), (69, 440, 48_000, 0.06), (45, 110, 1000, 1)],
)
def test_the_ends_of_the_keyboard_odd_rates_and_short_notes(note, f0_hz, rate, seconds):
    samples = additive(f0_hz, [0.3, 0.2, 0.1], seconds=seconds, rate=rate)
    result = fitted(samples, rate, evaluations=12_000)
    assert as_stored(result.patch).midi_note == note
    assert len(result.patch.sound()) == len(samples)
    assert result.figures["error"] < 0.25


def test_a_bell_gets_its_own_partials_and_dies_away_however_long_it_is_held():
    t, ratios = np.arange(helpers.RATE) / helpers.RATE, (1, 2.76, 5.4)
    bell = sum(0.3 * np.sin(2 * np.pi * 400 * r * t) * np.exp(-(2 + r / 2) * t) for r in ratios)
    patch = fitted(bell, evaluations=20_000).patch
    found_hz = frequencies_hz(patch.voice, patch.midi_note)
    assert all(np.abs(found_hz / (400 * ratio) - 1).min() < 0.003 for ratio in ratios)
    assert spectral_gap(bell, patch.sound()) < 0.2
    held = np.abs(patch.sound(seconds=6))
    assert held[5 * helpers.RATE :].max() < 0.01 * held.max()


@pytest.mark.parametrize(
    ("ratios", "is_bell"), [((1, 4, 10), True), ((1, 3.93, 9.5), True), ((1, 2, 3, 4), False)]
)
def test_a_tuned_bar_gets_an_operator_for_each_partial_and_a_string_does_not(ratios, is_bell):
    t = np.arange(helpers.RATE) / helpers.RATE
    note = sum(0.4 / r * np.sin(2 * np.pi * 260 * r * t) * np.exp(-(3 + r / 2) * t) for r in ratios)
    recording = from_array(note, helpers.RATE)
    bell = bell_partials(recording, analyse_note(recording, Analysis()))
    assert (bell is not None) == is_bell
    if is_bell:
        assert bell.hz / 260 == pytest.approx(ratios, rel=0.002)
        patch = fitted(note, evaluations=20_000).patch
        assert patch.voice.algorithm == 32 and spectral_gap(note, patch.sound()) < 0.2
        assert [operator.output > 0 for operator in patch.voice.operators] == [True] * 3 + [
            False
        ] * 3


def test_a_vibrato_is_given_to_the_lfo():
    samples = reed(seconds=1.5, cents=lambda t: 30 * np.sin(2 * np.pi * 5.5 * t))
    lfo = fitted(samples).patch.voice.lfo
    assert LFO_HZ[lfo.speed] == pytest.approx(5.5, abs=0.4)
    assert 1200 * vibrato_at(lfo, np.linspace(1, 2, 500)).max() == pytest.approx(30, rel=0.15)
    assert fitted(samples, fitter=Dx7(lfo=False)).patch.voice.lfo == Lfo()


def test_a_tremolo_is_given_to_the_lfo():
    voice = replace(sine(tremolo=3, rate1=70, rate4=70), lfo=Lfo(speed=25, amplitude_depth=35))
    samples = 0.3 * in_dexed(voice, Key(57, 3.9), 4 * RATE)
    results = [fitted(samples, RATE, 40_000, Dx7(lfo=True), seed=seed) for seed in range(3)]
    plain = fitted(samples, RATE, 40_000, Dx7(lfo=False))
    assert all(result.patch.voice.lfo.speed == 25 for result in results)
    # One search's error varies by a factor of three with the seed and the libraries' rounding.
    assert np.median([result.figures["error"] for result in results]) < 0.6 * plain.figures["error"]


def test_the_voice_is_tuned_to_the_recording_or_to_the_keyboard():
    sharp = additive(225, [0.3], seconds=1)
    for tuning, hz in [("recording", 225), ("equal", 220)]:
        assert (
            sine_amplitude(fitted(sharp, fitter=Dx7(tuning)).patch.sound(), hz, helpers.RATE) > 0.25
        )
