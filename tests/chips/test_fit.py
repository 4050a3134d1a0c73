"""Fitting the chips' voices, to sounds that the emulator plays."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import fmopt
from fmopt.cli.main import main
from fmopt.fitters.chips import _facts
from fmopt.patch.banks import read_bank
from fmopt.patch.chip import chip_patch
from fmopt.synths.chips.render import render
from fmopt.synths.chips.voice import Channel, ChipLfo, ChipOperator, ChipVoice
from fmopt.synths.playing import Key

pytestmark = pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")
RATE, SILENT = 44_100, ChipOperator()
CARRIER = ChipOperator(0, 1, attack_rate=24, decay_rate=10, sustain_level=3, release_rate=9)
CHANNEL = Channel(4, (SILENT, SILENT, replace(CARRIER, total_level=28, multiple=3), CARRIER))


def sound(chip, note=60, velocity=100):
    return render(ChipVoice(chip, (CHANNEL,)), Key(note, 0.35, velocity), RATE // 2, RATE) / 2


@pytest.mark.parametrize(("chip", "own"), [("opn2", "voice.tfi"), ("opm", "voice.opm")])
def test_a_planted_voice_is_found_and_its_file_plays_it(tmp_path, chip, own):
    words = f"model={chip}", "model.lfo=false", "budget.evaluations=4000"
    result = fmopt.fit(sound(chip), *words, sample_rate_hz=RATE, out=tmp_path)
    assert result.metrics["audio_error"] < 0.15 and not result.patch.voice.has_lfo
    assert read_bank(tmp_path / own)[0].voice.channels == result.patch.voice.channels
    np.testing.assert_array_equal(fmopt.render(tmp_path), result.audio)
    report = (tmp_path / "report.html").read_text()
    assert f"Algorithm {result.patch.voice.channels[0].algorithm}" in report and "D1R" in report


def test_a_file_starts_a_search_of_two_channels(tmp_path):
    first = fmopt.fit(sound("opm"), "model=opm", "budget.evaluations=50", sample_rate_hz=RATE)
    fmopt.export(replace(first.patch, voice=ChipVoice("opm", (CHANNEL,))), out=tmp_path / "a.opm")
    words = "model=opm", "model.channels=2", "budget.evaluations=600", f"init={tmp_path / 'a.opm'}"
    result = fmopt.fit(sound("opm"), *words, sample_rate_hz=RATE, out=tmp_path / "run")
    assert result.metrics["audio_error"] < 0.1 < first.metrics["audio_error"]
    assert len(read_bank(tmp_path / "run" / "voice.opm")) == 2
    assert (tmp_path / "run" / "voice-2.dmp").exists()


def test_a_pitch_above_the_chips_keys_takes_a_lower_key():
    tone = 0.5 * np.sin(2 * np.pi * 6000 * np.arange(RATE // 4) / RATE)
    result = fmopt.fit(tone, "model=opm", "budget.evaluations=1000", sample_rate_hz=RATE)
    assert result.patch.midi_note <= 108 and result.metrics["audio_error"] < 0.15


def test_a_sweep_is_exported_as_one_bank(tmp_path):
    for note in (57, 64):
        soundfile.write(tmp_path / f"n{note}.wav", sound("opn2", note), RATE)
    words = "model=opn2", "budget.evaluations=200", f"out={tmp_path / 's'}"
    assert main(["sweep", str(tmp_path / "*.wav"), *words]) == 0
    fmopt.export(tmp_path / "s", out=tmp_path / "all.opm")
    assert [patch.name for patch in read_bank(tmp_path / "all.opm")] == ["n57", "n64"]


def test_one_voice_serves_several_notes(tmp_path):
    notes = [sound("opm", note) for note in (55, 67)]
    words = "model=opm", "shared=true", "budget.evaluations=15000"
    fmopt.fit(notes, *words, sample_rate_hz=RATE, out=tmp_path)
    assert json.loads((tmp_path / "metrics.json").read_text())["audio_error"] < 0.2
    assert (tmp_path / "voice.opm").exists()


def test_the_summary_gives_the_effects_for_furnace():
    channel = replace(CHANNEL, operators=(*CHANNEL.operators[:3], replace(CARRIER, tremolo=True)))
    channel = replace(channel, amplitude_sensitivity=1)
    voice = ChipVoice("opm", (channel,), ChipLfo(200, "triangle", 0, 40))
    facts = _facts(chip_patch("a", voice))
    assert facts["Furnace"].endswith("17C8 1802 1E28 1F00 6301 for voice.dmp")
    assert "format=vopm" in facts["Tremolo"]
    assert set(_facts(chip_patch("a", replace(voice, lfo=ChipLfo())))) == {"Voice", "Play"}
