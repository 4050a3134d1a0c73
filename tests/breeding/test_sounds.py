"""Genes, their envelopes, and how a generation sounds."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import jv

from fmopt import InputError, load_patch
from fmopt.breeding.batch import play_all
from fmopt.breeding.evolve import matched_generation, random_generation
from fmopt.breeding.family import POINTS, RATE_HZ, Family, Genes
from fmopt.breeding.levels import MAX_PEAK, TARGET_LUFS, listening_gain, loudness_lufs
from fmopt.models import BUILT_IN
from fmopt.patch.play import play
from tests.helpers import sine_amplitude


def one_carrier(*values, peak=0.1, sweep=0.0):
    return Genes(np.array([[values]], float), np.ones(1), np.array([[peak]]), np.array([sweep]))


def test_envelopes_are_johnsons():
    struck, sustained = (
        Family(envelope=kind, carriers=1).curves(one_carrier(1, 1, 0, 0))[0]
        for kind in ("struck", "sustained")
    )
    for u, first, second in zip(POINTS, struck, sustained, strict=True):
        rise = 1 - (1 - u / 0.1) ** 2
        assert first == pytest.approx(rise if u < 0.1 else ((1 - u) / 0.9) ** 2)
        assert second == pytest.approx(rise if u < 0.1 else 1 if u < 0.8 else ((1 - u) / 0.2) ** 2)


def test_a_sweep_makes_the_index_follow_the_envelope():
    family = Family("simple", carriers=1)
    patch = family.patch(one_carrier(1, 2, 5, sweep=1))
    assert patch.values[0, :, 2] == pytest.approx(5 * patch.weights[0])
    assert (patch.values[0, :, :2] == [1, 2]).all()


def test_lines_have_their_bessel_levels_and_none_folds_back():
    family = Family("formant", "sustained", 1, f0_hz=2300.0, seconds=0.5)
    (played,) = play_all(family, [one_carrier(8, 6, peak=0.02)])
    steady, gain = played.audio[2000:18000], played.patch.weights.max()
    for k in (2, 5, 9):
        wanted = gain * abs(jv(k - 8, 6) - jv(-k - 8, 6))
        assert sine_amplitude(steady, 2300 * k, RATE_HZ) == pytest.approx(wanted, rel=1e-3)
    assert sine_amplitude(steady, RATE_HZ - 2300 * 13, RATE_HZ) < 1e-5 * gain


@pytest.mark.parametrize("model", BUILT_IN)
def test_the_batch_sounds_as_its_patches_do_and_at_one_loudness(model):
    generation = random_generation(Family(model, carriers=2, seconds=0.2, seed=3))
    played = play_all(generation.family, [sound.genes for sound in generation.sounds[:3]])
    for each in played:
        assert np.abs(play(each.patch) - each.audio).max() < 1e-3
        assert np.abs(each.audio[[0, -1]]).max() < 1e-3
        peak, loudness = np.abs(each.audio).max(), loudness_lufs(each.audio, RATE_HZ)
        assert peak < MAX_PEAK + 1e-9
        assert loudness < TARGET_LUFS + 1e-6
        assert peak == pytest.approx(MAX_PEAK) or loudness == pytest.approx(TARGET_LUFS)


def test_relatives_that_share_carriers_keep_their_own_mixes():
    family, values = Family("formant", carriers=3, seconds=0.2), np.array([[[1, 2.0]], [[4, 1.0]]])
    genes = [
        Genes(values[rows], np.array(levels), np.array([[0.01], [0.05], [0.1]]), np.zeros(3))
        for rows, levels in (([0, 1, 0], [1, 0.5, 0.3]), ([1, 1, 0], [1, -0.2, 0.7]))
    ]
    for each in play_all(family, genes):
        assert np.abs(play(each.patch) - each.audio).max() < 1e-6


@pytest.mark.parametrize("rate_hz", [22050, 48000, 96000])
@pytest.mark.parametrize("hz", [60, 997, 5000])
def test_loudness_agrees_with_torchaudio(hz, rate_hz):
    functional = pytest.importorskip("torchaudio.functional")
    sine = 0.1 * np.sin(2 * np.pi * hz * np.arange(rate_hz) / rate_hz)
    wanted = float(functional.loudness(torch.from_numpy(sine)[None], rate_hz))
    assert loudness_lufs(sine, rate_hz) == pytest.approx(wanted, abs=0.2)


def test_a_click_is_held_by_its_peak_and_silence_stays_silent():
    click = np.zeros(RATE_HZ)
    click[100] = 1e-3
    assert listening_gain(click, RATE_HZ) == pytest.approx(MAX_PEAK / 1e-3)
    assert np.isfinite(listening_gain(0 * click, RATE_HZ))


@pytest.fixture
def brass(root):
    return load_patch(root / "examples" / "chowning_brass.json")


def test_a_matched_founder_sounds_like_its_patch(brass):
    loud = replace(brass, weights=-500 * brass.weights, sample_rate_hz=RATE_HZ, n_samples=RATE_HZ)
    generation = matched_generation([loud], seed=0)
    (played,) = play_all(generation.family, [generation.sounds[0].genes])
    wanted = play(loud)[: len(played.audio)]
    assert np.corrcoef(wanted, played.audio)[0, 1] > 0.999
    assert np.abs(played.audio).max() <= MAX_PEAK


def test_founders_may_differ_in_carriers_and_length(brass):
    long = replace(
        brass,
        times_s=brass.times_s * 20 + 1,
        weights=np.tile(brass.weights, (3, 1)),
        values=np.tile(brass.values[:, 1:2], (3, 1, 1)),
    )
    generation = matched_generation([brass, long], seed=0)
    assert (generation.family.carriers, generation.family.seconds) == (3, 3)
    assert generation.sounds[0].genes.levels.tolist() == [1, 0, 0]
    for sound in generation.sounds:
        assert not sound.genes.envelopes[:, [0, -1]].any()


def test_patches_that_cannot_be_bred_are_refused(brass):
    other = Family("dfm", carriers=1).patch(one_carrier(1, 2, 1, 1))
    for patches, cause in (
        ([brass, other], "different models"),
        ([replace(brass, model="mine.Model")], "only patches of these models"),
        ([replace(brass, formula=other.formula)], "formula of its own"),
        ([replace(brass, weights=0 * brass.weights)], "silent"),
        ([brass] * 11, "holds 10 sounds"),
    ):
        with pytest.raises(InputError, match=cause):
            matched_generation(patches, seed=0)
