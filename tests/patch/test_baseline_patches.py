"""The baselines' files: what they sound like, how they are counted, and how they are refused."""

import copy
import json
import random
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from scipy.signal import freqz

from fmopt.errors import InputError
from fmopt.patch.file import from_json, load_patch, to_json
from fmopt.patch.play import play
from tests.helpers import sine_amplitude

KINDS = ("additive", "wavetable", "waveshaping", "source_filter")


def sample(kind):
    return Path(__file__).parent.parent / "samples" / f"patch_v2_{kind}.json"


def document(kind):
    return json.loads(sample(kind).read_text())


def leaves(node, path=()):
    """Yield the path of everything in a document, and what is there."""
    yield path, node
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from leaves(node[key], (*path, key))


def changed(kind, **changes):
    return from_json(json.dumps(document(kind) | changes))


def steady_harmonics(patch, f0_hz, ratios):
    """The samples hold still from 0.1 s to 0.4 s."""
    sound = play(patch.carriers_for(f0_hz))[2205:8820]
    return np.array([sine_amplitude(sound, ratio * f0_hz, 22050) for ratio in ratios])


@pytest.mark.parametrize("f0_hz", [220, 330])
def test_additive_and_wavetable_samples_sound_as_written(f0_hz):
    partials = steady_harmonics(load_patch(sample("additive")), f0_hz, [1, 2, 3.5])
    np.testing.assert_allclose(partials, [0.4, 0.2, 0.1], atol=1e-4)
    mixed = steady_harmonics(load_patch(sample("wavetable")), f0_hz, [1, 2, 3])
    np.testing.assert_allclose(mixed, [0.4, 0.2 - 0.1, 0.2], atol=1e-4)


def test_the_waveshaping_sample_is_a_cosine_through_its_polynomial():
    stored, times_s = document("waveshaping"), np.arange(11025) / 22050
    (shaper,) = stored["shapers"]
    drive, weight = (
        np.interp(times_s, stored["times_s"], shaper[k]) for k in ("drives", "weights")
    )
    direct = weight * chebval(drive * np.cos(2 * np.pi * 220 * times_s), [0, *shaper["chebyshev"]])
    np.testing.assert_allclose(play(load_patch(sample("waveshaping"))), direct, atol=3e-3)


@pytest.mark.parametrize("f0_hz", [110, 220, 347])
def test_the_source_filter_sample_has_its_formants_and_level_at_any_pitch(f0_hz):
    centres, bandwidths = np.array([700, 1100, 2500]), np.array([50, 75, 100])
    poles, ratios = (
        np.exp((2j * centres - bandwidths) * np.pi / 8000),
        np.arange(1, 4000 // f0_hz + 1),
    )
    wanted = np.abs(freqz([1], np.poly(np.r_[poles, poles.conj()]), ratios * f0_hz, fs=8000)[1])
    got = steady_harmonics(load_patch(sample("source_filter")), f0_hz, ratios)
    np.testing.assert_allclose(got, 0.3 * wanted / np.linalg.norm(wanted), atol=1e-4)


def test_partials_above_nyquist_do_not_fold_back():
    sound = play(load_patch(sample("wavetable")).carriers_for(5000))
    assert sine_amplitude(sound, 22050 - 15000, 22050) < 1e-5
    assert sine_amplitude(sound, 5000, 22050) > 0.3


@pytest.mark.parametrize("kind", KINDS)
def test_size_counts_every_number_of_the_sound(kind):
    stored = document(kind)
    numbers = [path for path, value in leaves(stored) if isinstance(value, int | float)]
    assert load_patch(sample(kind)).size == len(numbers) - len(["version", "rate", "length"])
    assert json.loads(to_json(load_patch(sample(kind)))) == stored


def test_a_short_table_ends_in_zeros():
    tables = [{"harmonics": row, "weights": [0, 1, 1, 0]} for row in ([0.5], [0, 0.25])]
    np.testing.assert_array_equal(changed("wavetable", tables=tables).tables, [[0.5, 0], [0, 0.25]])


@pytest.mark.parametrize("kind", KINDS)
def test_any_damage_is_refused_or_harmless(kind):
    dice, whole = random.Random(0), document(kind) | {"n_samples": 2000}
    junk = [None, "x", True, [], {}, [[]], [1], -1, 0, 1e-300, 1e19, 1e400, 10**400, float("nan")]
    paths, refused = [path for path, _ in leaves(whole) if path], 0
    for _ in range(150):
        damaged = parent = copy.deepcopy(whole)
        *steps, last = dice.choice(paths)
        for step in steps:
            parent = parent[step]
        parent[last] = dice.choice(junk)
        if dice.random() < 0.2:
            del parent[last]
        try:
            assert np.isfinite(from_json(json.dumps(damaged)).carriers_for().weights).all()
        except InputError:
            refused += 1
    assert 75 < refused < 150


MANY = {"times_s": np.linspace(0, 100, 30_000).tolist()}
ONES = [1] * 30_000


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("additive", {"partials": [{}] * 1001}, "'partials' must have 1 to 1,000 items"),
        ("additive", {"times_s": [0] * 100_001}, "'times_s' must have 1 to 100,000 items"),
        ("additive", {"partials": [{"ratio": 1, "amplitudes": [1]}]}, "1 numbers for 4 times"),
        ("wavetable", {**MANY, "tables": [{"harmonics": [1] * 999, "weights": ONES}]}, "limit"),
        ("waveshaping", {"shapers": [{"chebyshev": [1] * 97}]}, "'chebyshev' must have 1 to 96"),
        ("waveshaping", {"shapers": [{"chebyshev": [1], "drives": [2] * 4}]}, "from 0 to 1"),
        (
            "waveshaping",
            {**MANY, "shapers": [{"chebyshev": [1] * 96, "drives": ONES, "weights": ONES}] * 8},
            "limit",
        ),
        ("source_filter", {"top_hz": 1000}, "'centres_hz' must hold numbers from 0 to 1000"),
        (
            "source_filter",
            {
                **MANY,
                "f0_hz": 2,
                "levels": ONES,
                "resonators": [{"centres_hz": ONES, "bandwidths_hz": ONES}],
            },
            "limit",
        ),
    ],
)
def test_the_message_names_the_fault(kind, changes, message):
    with pytest.raises(InputError, match=message):
        changed(kind, **changes)
