"""Glides, chords, stiff strings and noise, each planted with a known answer."""

import json

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

import fmopt
from fmopt.analysis.note import analyse_note
from fmopt.analysis.target import Analysis
from fmopt.audio.read import read_recording
from fmopt.audio.recording import from_array
from fmopt.cli.main import main
from fmopt.notes import cents, note_to_hz
from fmopt.patch.play import play
from tests.helpers import RATE, additive, reed

SAW = 0.3 / np.arange(1, 9)
# The key, the partials, the length, and the contour in cents.
GLIDES = {
    "kick": (50, [0.6], 0.5, lambda t: 1200 * np.log2(1 + 4 * np.exp(-t / 0.03))),
    "long kick": (45, [0.6, 0.1], 1.5, lambda t: 1200 * np.log2(1 + 3 * np.exp(-t / 0.025))),
    "portamento": (440, SAW, 0.8, lambda t: np.interp(t, [0.15, 0.4], [-1200, 0])),
    "whole tone": (247, SAW, 0.8, lambda t: np.interp(t, [0.3, 0.45], [-200, 0])),
    "zap": (110, [0.4, 0.2], 0.3, lambda t: np.interp(t, [0, 0.08], [6000, 0])),
}


def analyse(samples, given_hz=None, rate=RATE):
    return analyse_note(from_array(samples, rate), Analysis(), given_hz)


def glide(name):
    key_hz, partials, seconds, bend = GLIDES[name]
    return additive(key_hz, partials, seconds=seconds, cents=bend, fade_s=0.002)


def decaying(samples, rate=3):
    return samples * np.exp(-rate * np.arange(len(samples)) / RATE)


def chord(names, partials=SAW):
    return sum(additive(note_to_hz(name), partials) for name in names.split()) / 3


@pytest.mark.parametrize("name", GLIDES)
def test_a_glide_is_followed_and_its_key_is_where_it_settles(name):
    key_hz, partials, seconds, bend = GLIDES[name]
    target = analyse(glide(name))
    assert (target.kinds, target.warnings) == (("glide",), ())
    assert abs(cents(target.f0_hz, key_hz)) < 10
    inner = (target.times_s > 0.012) & (target.times_s < seconds - 0.04)
    misses = np.abs(1200 * np.log2(target.pitch_hz / key_hz) - bend(target.times_s))[inner]
    assert np.median(misses) < 3 and np.quantile(misses, 0.95) < 30
    measured = target.amplitudes[: len(partials), inner].T
    assert np.quantile(np.abs(measured / partials - 1), 0.95) < 0.05


def test_a_patch_plays_a_sweep_of_five_octaves():
    patch = fmopt.fit(glide("zap"), "model=additive", sample_rate_hz=RATE).patch
    assert patch.pitch_cents.max() > 5500

    def crossings(samples):
        return np.cumsum(np.diff(np.signbit(samples)))[[RATE // 50, RATE // 20, RATE // 4]]

    np.testing.assert_allclose(crossings(play(patch)), crossings(glide("zap")), rtol=0.05)


def test_a_given_note_names_the_key_of_a_glide_and_leaves_its_contour():
    free, given = analyse(glide("portamento")), analyse(glide("portamento"), 220)
    assert (given.f0_hz, given.warnings) == (220, ())
    np.testing.assert_array_equal(given.pitch_hz, free.pitch_hz)


@pytest.mark.parametrize("steps", [(0, 500), (0, 200, 400, 500), (0, -1200)])
def test_a_legato_change_of_note_is_no_glide(steps):
    def bend(t):
        return np.take(steps, (t / 0.25).astype(int))

    target = analyse(additive(220, SAW, seconds=0.25 * len(steps), cents=bend))
    assert "glide" not in target.kinds and "several notes" in str(target.warnings)


def test_a_wide_vibrato_is_no_glide():
    target = analyse(additive(330, SAW, seconds=1, cents=lambda t: 130 * np.sin(35 * t)))
    assert target.kinds == ("harmonic",)


@pytest.mark.parametrize(
    ("names", "partials"),
    [("C4 E4 G4", SAW), ("A2 E3", SAW), ("D3 F3 A3 C4", SAW), ("A3 C4 E4", [0.3])],
)
def test_a_chord_is_named_by_its_notes(names, partials):
    target = analyse(decaying(chord(names, partials)))
    assert target.kinds == ("chord",) and len(target.warnings) == 1
    assert f"chord ({names.replace(' ', ', ')})" in target.warnings[0]
    assert target.f0_hz == pytest.approx(note_to_hz(names.split()[0]), rel=0.003)


@pytest.mark.parametrize("partials", [[0, *SAW], [0, 0.2, 0.2, 0.2, 0.2, 0.2], [0.1, 0.3, 0, 0.2]])
def test_a_missing_fundamental_or_a_sub_octave_is_one_note(partials):
    target = analyse(additive(110, partials))
    assert (target.kind, target.warnings) == ("harmonic", ())
    assert target.f0_hz == pytest.approx(110, abs=0.2)


@pytest.mark.parametrize(("hz", "stretch"), [(41.2, 9e-5), (65.4, 1.3e-4), (98, 1.7e-4)])
def test_a_low_string_has_all_its_partials_numbered(hz, stretch):
    amplitudes = np.random.default_rng(1).uniform(0.3, 1, 60) / np.arange(20, 80)
    target = analyse(decaying(additive(hz, amplitudes, stretch=stretch, seconds=1), 2))
    assert target.kind == "stiff"
    assert target.inharmonicity == pytest.approx(stretch, rel=0.02)
    np.testing.assert_allclose(target.amplitudes[:60, 50], amplitudes / np.e, rtol=0.1)


def test_a_tine_is_not_pulled_flat_by_its_neighbours():
    tines = additive(554.3, [0.5]) + additive(492.6, [0.16]) + additive(418.3, [0.07])
    assert abs(cents(analyse(decaying(tines)).f0_hz, 554.3)) < 2


@pytest.mark.parametrize(
    ("hz", "partials"), [(16.35, SAW), (20.6, SAW), (4700, [0.3]), (7040, SAW), (12_000, [0.3])]
)
def test_pitch_beyond_the_piano(hz, partials):
    target = analyse(
        additive(hz, partials, rate=44100, seconds=1.2 if hz < 30 else 0.3), rate=44100
    )
    assert (target.kinds, target.warnings) == (("harmonic",), ())
    assert abs(cents(target.f0_hz, hz)) < 5


def test_detuned_oscillators_beat_without_being_several_notes():
    pair = additive(220, [0.3, 0.03], seconds=1.5) + additive(221.7, [0.29, 0.03], seconds=1.5)
    assert analyse(pair).warnings == ()
    assert "several notes" in str(analyse(np.r_[decaying(reed()), decaying(reed())]).warnings)


@pytest.mark.parametrize("pole", [-0.8, 0, 0.9])
def test_noise_is_unpitched(pole):
    noise = lfilter([0.05], [1, -pole], np.random.default_rng(0).standard_normal(RATE // 2))
    target = analyse(decaying(noise, 12))
    assert target.kind == "unpitched" and not np.ptp(target.pitch_hz)


@pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
def test_no_pitch_is_reported_for_noise(tmp_path, capsys):
    noise = decaying(np.random.default_rng(0).normal(0, 0.1, RATE // 5), 20)
    soundfile.write(tmp_path / "clap.wav", noise, RATE)
    for command, name in (("fit", "metrics.json"), ("analyze", "analysis.json")):
        out = tmp_path / command
        assert main([command, str(tmp_path / "clap.wav"), "model=additive", f"out={out}"]) == 0
        figures, summary = json.loads((out / name).read_text()), capsys.readouterr().out
        assert (figures["kind"], figures["f0_hz"]) == ("unpitched", None)
        assert "no pitch" in summary and "unpitched" in summary and " Hz" not in summary


@pytest.mark.parametrize(
    ("name", "kind", "hz"),
    [
        ("sounds/bd_haus.flac", "glide", 53),
        ("sounds/bass_drop_c.flac", "glide", 65.4),
        ("sounds/kalimba_Cs5.mp3", "harmonic", 554.3),
        ("sounds/soprano_E4.wav", "harmonic", 327.5),
        ("sounds/pad_E4.flac", "harmonic", 329.6),
        ("sounds/guit_e_fifths.flac", "chord", 164.8),
        ("sounds/hat.wav", "unpitched", 261.6),
        ("notes/piano_C2.flac", "stiff", 65.4),
    ],
)
def test_real_sounds(data, name, kind, hz):
    target = analyse_note(read_recording(data.data_folder() / name), Analysis())
    assert target.kind == kind and abs(cents(target.f0_hz, hz)) < 15
    of_the_kind = [warning for warning in target.warnings if "stereo is lost" not in warning]
    assert bool(of_the_kind) == (kind in ("chord", "unpitched"))
