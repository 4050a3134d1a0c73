import copy
import json
import math

import numpy as np
import pytest

from fmopt import InputError, timbre
from fmopt.timbre.file import from_json, to_json
from fmopt.timbre.ida import Ida
from fmopt.timbre.mda import Mda
from fmopt.timbre.spectrum import Spectrum
from tests.helpers import sine_amplitude
from tests.timbre.planted import LEAD_S, RATE, SAW, hla_of, note

# Jensen's trumpet: higher partials start later, and rise more slowly.
DELAYS_S, ATTACKS_S = np.geomspace(0.01, 0.05, 8), np.geomspace(0.05, 0.15, 8)
LEVELS = ("hla", "mda", "ida")


@pytest.fixture(scope="module")
def trumpet():
    return hla_of(note(delay_s=DELAYS_S, attack_s=ATTACKS_S, stretch=3.6e-5))


@pytest.fixture(scope="module")
def flute():
    return hla_of(note(440, [0.1, 0.05, 0.01, 0.004], seconds=0.6, attack_s=0.2), 440)


def at(level, hla):
    return {"hla": hla, "mda": Mda.of(hla), "ida": Ida.of("one", [Mda.of(hla)])}[level]


def held(sound, hz, start_s=0.35, end_s=0.75):
    return sine_amplitude(sound[round(start_s * RATE) : round(end_s * RATE)], hz, RATE)


def test_each_partial_has_thirty_attributes_and_the_note_64(trumpet):
    got = trumpet.attributes
    assert (len(got), trumpet.size, Mda.of(trumpet).size) == (30, 240, 64)
    np.testing.assert_allclose(got["amplitude"], SAW, rtol=0.01)
    k = np.arange(1, 9)
    np.testing.assert_allclose(got["frequency_hz"], 220 * k * np.sqrt(1 + 3.6e-5 * k**2), rtol=1e-5)
    for name, wanted in (
        ("start_s", LEAD_S + DELAYS_S),
        ("attack_s", ATTACKS_S),
        ("release_s", 0.15),
    ):
        np.testing.assert_allclose(got[name], wanted, atol=1.5 / 220)
    mda = Mda.of(trumpet)
    assert mda.inharmonicity == pytest.approx(3.6e-5, rel=0.02)
    np.testing.assert_allclose(mda.hla().attributes["attack_s"], ATTACKS_S, atol=0.012)


@pytest.mark.parametrize("level", LEVELS)
def test_every_level_sounds_like_its_note(trumpet, level):
    sound = at(level, trumpet).sound()
    assert len(sound) / RATE == pytest.approx(1 + 2 * LEAD_S, abs=0.01)
    again = hla_of(sound.astype(float))
    wanted, got = (vars(Spectrum.of(each.amplitudes)) for each in (trumpet, again))
    assert got == pytest.approx(wanted, rel=0.03)
    np.testing.assert_allclose(again.attributes["attack_s"][:8], ATTACKS_S, atol=0.02)


@pytest.mark.parametrize("shared", [False, True])
def test_noise_and_its_correlation_survive_a_resynthesis(shared):
    hla = hla_of(note(amplitudes=SAW[:3], seconds=3, shimmer=0.09, jitter=0.004, shared=shared))
    for each in (hla, hla_of(hla.sound(seed=1).astype(float))):
        got = {name: row[:3] for name, row in each.attributes.items()}
        for name, deviation in (("shimmer", 0.09), ("jitter", 0.004)):
            np.testing.assert_allclose(got[f"{name}_sustain"], deviation, rtol=0.2)
            assert np.median(got[f"{name}_sustain_filter"]) == pytest.approx(-0.9, abs=0.05)
            np.testing.assert_allclose(got[f"{name}_correlation"], [1, shared, shared], atol=0.3)
    assert np.array_equal(hla.sound(seed=1), hla.sound(seed=1))
    assert not np.array_equal(hla.sound(seed=1), hla.sound(seed=2))


@pytest.mark.parametrize("level", LEVELS)
def test_pitch_duration_and_loudness_change_as_asked(trumpet, level):
    model = at(level, trumpet)
    plain, moved = model.sound(), model.at_pitch(330).sound()
    assert held(moved, 330) > 0.25 > 100 * held(moved, 220)
    np.testing.assert_allclose(model.scaled(0.5).sound(), plain / 2, atol=1e-6)
    for seconds in (3, 0.6, 0.1):
        changed = model.lasting(seconds)
        assert len(changed.sound()) == pytest.approx(seconds * RATE, abs=2)
        attack_s = changed.hla().attributes["attack_s"][0]
        assert attack_s < 0.03 if seconds == 0.1 else attack_s == pytest.approx(0.05, abs=0.01)
    assert held(model.lasting(3).sound(), 220, 2.3, 2.7) == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize("level", LEVELS[:2])
def test_transposing_corrects_the_brightness_and_nothing_aliases(trumpet, level):
    model = at(level, trumpet)
    before, after = (Spectrum.of(m.hla().amplitudes) for m in (model, model.at_pitch(440)))
    ratio = (math.log(440) / math.log(220)) ** 2
    assert after.brightness == pytest.approx(before.brightness / ratio, rel=1e-3)
    assert held(model.at_pitch(3000).sound(), RATE - 9000 * math.sqrt(1 + 8 * 3.6e-5)) < 1e-5


def test_a_decay_goes_on_falling_when_it_is_stretched():
    damped = hla_of(note(attack_s=0.01, release_s=0.05, decay=1))
    before, after = damped.attributes, damped.lasting(1.3).attributes
    fall = (before["sor_level"] - before["eoa_level"]) * after["sustain_s"] / before["sustain_s"]
    np.testing.assert_allclose(after["sor_level"], before["eoa_level"] + fall)
    plucked = hla_of(note(attack_s=0.01, decay=8))
    once, twice = plucked.sound(), plucked.lasting(2 * plucked.seconds).sound()
    assert held(twice, 220, 0.44, 0.54) == pytest.approx(held(once, 220, 0.25, 0.3), rel=0.15)


@pytest.mark.parametrize("level", LEVELS)
def test_a_morph_runs_straight_from_one_note_to_the_other(trumpet, flute, level):
    first, second = at(level, trumpet), at(level, flute)
    for share, end in ((0, first), (1, second)):
        np.testing.assert_allclose(first.blended(second, share).sound(), end.sound(), atol=1e-4)
    quarter = first.blended(second, 0.25)
    assert (quarter.f0_hz, len(quarter.hla().amplitudes)) == (275, 7)
    assert quarter.hla().seconds == pytest.approx(0.75 * 1.1 + 0.25 * 0.7, abs=0.01)
    assert quarter.hla().attributes["attack_s"][0] == pytest.approx(0.0875, abs=0.015)
    assert held(quarter.sound(), 275) == pytest.approx(0.25, rel=0.05)


def test_an_instrument_averages_each_band_and_fills_the_empty_ones(trumpet, flute):
    low, high = Mda.of(trumpet), Mda.of(flute.at_pitch(1000))
    ida = Ida.of("both", [low, low.scaled(3), high])
    assert (list(ida.bands), ida.f0_hz) == ([7, 11], 220)
    for hz, amplitude in ((30, 0.6), (250, 0.6), (400, 0.6), (700, high.spectrum.amplitude)):
        mda = ida.at_pitch(hz).mda()
        assert (mda.f0_hz, mda.spectrum.amplitude) == pytest.approx((hz, amplitude), rel=0.01)


@pytest.mark.parametrize("level", LEVELS)
def test_version_1_samples_load_and_play(root, tmp_path, level):
    path = root / "tests" / "samples" / f"timbre_{level}_v1.json"
    model = timbre.load(path)
    assert (model.level, model.sample_rate_hz) == (level, RATE)
    assert held(model.sound(), 220) == pytest.approx(0.3, rel=0.1)
    timbre.save(model, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()
    (tmp_path / "windows.json").write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert to_json(timbre.load(tmp_path / "windows.json")) == to_json(model)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 2', "upgrade fmopt"),
        ('"hla"', '"xla"', "'level' must be one of"),
        ('"amplitude": [', '"amplitude": [1, ', "numbers for 4 partials"),
        ('"attack_s": [', '"attack_s": [-', "'attack_s' must be a number from 0"),
        ('"f0_hz": 220', '"f0_hz": NaN', "'f0_hz' must be"),
        ("}\n}", "", "not valid JSON"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(root, tmp_path, old, new, cause):
    text = (root / "tests" / "samples" / "timbre_hla_v1.json").read_text()
    (tmp_path / "bad.json").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=cause):
        timbre.load(tmp_path / "bad.json")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", LEVELS)
def test_any_edit_is_refused_or_plays(root, level):
    original = json.loads((root / "tests" / "samples" / f"timbre_{level}_v1.json").read_text())
    values = [None, "x", True, [], {}, [[1]], -1, 0, 0.5, 1, 1e-300, 1e19, 10**400, math.inf]
    random, played = np.random.default_rng(0), 0
    for _ in range(80):
        node = document = copy.deepcopy(original)
        while isinstance(node, dict | list):
            parent, keys = node, list(node) if isinstance(node, dict) else range(len(node))
            nested = [key for key in keys if isinstance(node[key], dict | list)]
            keys = nested if nested and random.random() < 0.8 else keys
            node = parent[key := keys[random.integers(len(keys))]]
            if random.random() < 0.05:
                break
        parent[key] = values[random.integers(len(values))]
        try:
            model = from_json(json.dumps(document))
        except InputError:
            continue
        changed = model.blended(model, 0.5).at_pitch(300).lasting(0.1)
        assert np.isfinite(from_json(to_json(changed)).sound()).all()
        played += 1
    assert 5 < played < 75
