import itertools

import numpy as np
import pytest

from fmopt.patch.envelopes import Reduction, choose_breakpoints, thin_contour


def choose(weights, gram=None, attack_end=4, **settings):
    gram = np.eye(len(weights)) if gram is None else gram
    return choose_breakpoints(weights, gram, Reduction(**settings), attack_end=attack_end, seed=0)


def error_of(weights, kept):
    joined = np.array(
        [np.interp(range(weights.shape[1]), kept, row[list(kept)]) for row in weights]
    )
    return np.mean(np.linalg.norm(joined - weights, axis=0) / np.linalg.norm(weights, axis=0))


@pytest.mark.parametrize("seed", range(4))
def test_dynamic_programming_finds_what_brute_force_finds(seed):
    weights = np.random.default_rng(seed).uniform(0.2, 1, (3, 13))
    best = min(
        error_of(weights, (0, *inner, 12)) for inner in itertools.combinations(range(1, 12), 3)
    )
    kept, error = choose(weights, breakpoints=5)
    assert error == pytest.approx(best) == error_of(weights, kept)


@pytest.mark.parametrize(
    "settings", [{"breakpoints": 5}, {"breakpoints": 5, "placement": "ga"}, {"tolerance": 1e-5}]
)
def test_planted_corners_are_found(settings):
    corners = [0, 7, 31, 80, 99]
    weights = np.array(
        [np.interp(range(100), corners, y) for y in ([1, 5, 3, 4, 1], [2, 1, 2, 0, 1])]
    )
    assert choose(weights, **settings)[0].tolist() == corners


@pytest.mark.parametrize("placement", ["equal", "attack", "ga", "optimal"])
def test_every_placement_keeps_the_count_and_both_ends(placement):
    weights = np.random.default_rng(0).uniform(0.2, 1, (2, 20))
    for count, attack_end in itertools.product([3, 6, 19], [0, 1, 10, 18, 19]):
        kept, _ = choose(weights, breakpoints=count, placement=placement, attack_end=attack_end)
        assert (len(set(kept)), kept[0], kept[-1]) == (count, 0, 19)


def test_half_the_breakpoints_go_in_the_attack():
    kept, _ = choose(np.ones((1, 101)), breakpoints=8, placement="attack", attack_end=10)
    assert kept.tolist() == [0, 2, 5, 8, 10, 40, 70, 100]


def test_the_spectrum_ignores_weights_that_cancel():
    wobble = np.sin(np.arange(30))
    weights, same_spectra = np.array([1 + wobble, 1 - wobble]), np.ones((2, 2))
    assert len(choose(weights, same_spectra, tolerance=1e-4)[0]) == 2
    assert len(choose(weights, same_spectra, tolerance=1e-4, measure="weights")[0]) > 20


@pytest.mark.parametrize("seed", range(5))
def test_a_thinned_contour_stays_within_its_tolerance(seed):
    cents, times_s = np.random.default_rng(seed).normal(0, 0.5, 300).cumsum(), np.arange(300) / 100
    kept = thin_contour(times_s, cents, 1)
    assert np.abs(np.interp(times_s, times_s[kept], cents[kept]) - cents).max() <= 1
    assert len(kept) < 100
