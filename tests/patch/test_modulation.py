import json

import numpy as np
import pytest

import fmopt
from fmopt.analysis.modulation import find_modulation
from fmopt.patch.file import from_json, to_json
from fmopt.patch.modulation import remodulated, retimed
from fmopt.patch.play import play
from tests.helpers import RATE, reed


def wavering(rate_hz=5.5, cents=25, decibels=1.5, seconds=2):
    t = np.arange(round(seconds * RATE)) / RATE
    tone = reed(seconds=seconds, cents=lambda t: cents * np.sin(2 * np.pi * rate_hz * t))
    return tone * 10 ** (decibels * np.sin(2 * np.pi * rate_hz * t + 1) / 20)


def heard(audio, rate=RATE):
    return find_modulation(fmopt.analyze(audio, sample_rate_hz=rate))


@pytest.fixture(scope="module")
def patch():
    return fmopt.fit(wavering(), "optimizer.generations=10", sample_rate_hz=RATE).patch


@pytest.mark.parametrize("planted", [(5.5, 25, 1.5), (4.2, 60, 0), (7.5, 0, 2), (6, 8, 0.5)])
def test_planted_vibrato_and_tremolo_are_found(planted):
    found = heard(wavering(*planted))
    assert found.rate_hz == pytest.approx(planted[0], abs=0.05)
    assert found.depth_cents == pytest.approx(planted[1], rel=0.05, abs=0.2)
    assert found.tremolo_db == pytest.approx(planted[2], rel=0.05, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_wandering_pitch_is_not_vibrato(seed):
    wander = np.random.default_rng(seed).normal(0, 10, 60)
    assert heard(reed(seconds=2, cents=lambda t: np.interp(t * 30, range(60), wander))) is None


def test_it_is_scaled_and_removed_in_the_audio(patch):
    doubled = heard(play(remodulated(patch, vibrato=2, tremolo=0)))
    assert doubled.depth_cents == pytest.approx(50, rel=0.08)
    assert doubled.tremolo_db < 0.1
    assert heard(play(remodulated(patch, vibrato=0, tremolo=0))) is None


def test_editing_the_scale_in_the_file(patch):
    document = json.loads(to_json(patch))
    document["vibrato"]["scale"]["vibrato"] = 0.5
    halved = from_json(json.dumps(document))
    assert heard(play(halved)).depth_cents == pytest.approx(12.5, rel=0.1)
    np.testing.assert_allclose(play(from_json(to_json(halved))), play(halved), atol=1e-3)


@pytest.mark.parametrize("seconds", [1.3, 5])
def test_a_stretched_note_keeps_its_rate_and_depth(patch, seconds):
    audio = play(retimed(patch, [0, 0.2, 1.8, 2], [0, 0.2, seconds - 0.2, seconds]))
    found = heard(audio)
    assert len(audio) == round(seconds * RATE)
    assert found.rate_hz == pytest.approx(5.5, abs=0.1)
    assert found.depth_cents == pytest.approx(25, rel=0.1)
    np.testing.assert_allclose(audio[:300], play(patch)[:300], atol=0.01)


def test_a_real_violins_vibrato(data):
    result = fmopt.fit(data.data_folder() / "notes/violin_C5.flac", "optimizer.generations=10")
    vibrato, rate = result.patch.vibrato, result.patch.sample_rate_hz
    assert 5 < vibrato.rate_hz < 7
    assert 8 < vibrato.depth_cents < 40
    assert heard(play(remodulated(result.patch, vibrato=0, tremolo=0)), rate) is None
