"""Selection, crossover and mutation."""

from dataclasses import replace

import numpy as np
import pytest

from fmopt import InputError, load_patch
from fmopt.breeding.evolve import breed, matched_generation, random_generation
from fmopt.breeding.family import Family
from fmopt.breeding.file import from_json, to_json
from fmopt.models import BUILT_IN


def rated(generation, *stars):
    given = [*stars, *[0] * (10 - len(stars))]
    sounds = (replace(s, stars=n) for s, n in zip(generation.sounds, given, strict=True))
    return replace(generation, sounds=tuple(sounds))


def test_parents_are_drawn_in_proportion_to_their_slices():
    generation = rated(random_generation(Family()), 1, 0, 3, 5)
    children = [s for n in range(2, 42) for s in breed(generation, n, mutation=0.5).sounds[1:]]
    counts = np.bincount([parent for child in children for parent in child.parents], minlength=10)
    slices = np.array([1, 0, 20**0.5, 20, 0, 0, 0, 0, 0, 0])
    assert counts / counts.sum() == pytest.approx(slices / slices.sum(), abs=0.04)
    assert not counts[slices == 0].any()


def test_the_favourite_is_kept_and_every_child_is_new():
    generation = rated(random_generation(Family(carriers=1)), 0, 0, 2)
    kept, *children = breed(generation, 2, mutation=0.01).sounds
    assert (kept.genes, kept.parents, kept.stars) == (generation.sounds[2].genes, (2,), 0)
    patches = [generation.family.patch(sound.genes) for sound in (kept, *children)]
    assert len({p.values.tobytes() + p.weights.tobytes() for p in patches}) == 10


def test_a_tenth_of_the_genes_mutate():
    generation = rated(random_generation(Family(carriers=30)), 5)
    sweeps = [s.genes.sweeps for n in range(2, 7) for s in breed(generation, n).sounds[1:]]
    assert np.mean(sweeps != generation.sounds[0].genes.sweeps) == pytest.approx(0.1, abs=0.025)


def test_matched_envelopes_are_averaged(root):
    brass = load_patch(root / "examples" / "chowning_brass.json")
    backwards = replace(brass, weights=brass.weights[:, ::-1])
    generation = rated(matched_generation([brass, backwards], seed=0), 5, 5)
    first, second = (sound.genes.envelopes for sound in generation.sounds[:2])
    assert np.abs(first - second).max() > 0.1
    children = breed(generation, 2, mutation=0.01).sounds
    mixed = [child.genes.envelopes for child in children if set(child.parents) == {0, 1}]
    assert any(np.allclose(envelopes, (first + second) / 2) for envelopes in mixed)


@pytest.mark.parametrize("model", BUILT_IN)
def test_wild_mutation_keeps_the_pitch_and_the_ranges(model):
    generation = random_generation(Family(model, "sustained", seed=1))
    for number in range(2, 7):
        generation = breed(rated(generation, *[3] * 10), number, mutation=1)
        for sound in from_json(to_json(generation), number).sounds:
            assert sound.genes.values[0, 0, 0] == sound.genes.levels[0] == 1
            for parameter, values in zip(
                generation.family.parameters, sound.genes.values.T, strict=True
            ):
                assert parameter.low <= values.min() <= values.max() <= parameter.high
                assert not (parameter.step and (values % parameter.step).any())


def test_breeding_needs_a_rating_and_a_real_chance():
    generation = random_generation(Family())
    with pytest.raises(InputError, match="rate at least one"):
        breed(generation, 2)
    for chance in (0, 2, float("nan")):
        with pytest.raises(InputError, match="mutation must be"):
            breed(rated(generation, 1), 2, mutation=chance)


def test_a_scripted_rater_steers_towards_its_hidden_sound(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    from bench_breed import rated_errors

    families = [Family(carriers=2, seconds=0.2, seed=seed) for seed in range(3)]
    errors = np.array([rated_errors(family, 10) for family in families])
    best, typical = errors.min(axis=2), np.median(errors, axis=2)
    assert (best[:, -1] < best[:, 0]).all()
    assert best[:, -1].mean() < 0.8 * best[:, 0].mean()
    # Keeping the favourite alone cannot do this: the children themselves must come closer.
    assert typical[:, -1].mean() < 0.65 * typical[:, 0].mean()
