import numpy as np
import pytest
from scipy.stats import multivariate_normal

from fmopt.timbre.classifier import Classifier, Design, Gaussians, left_out, principal_components
from fmopt.timbre.families import family_of


def test_distances_are_the_negative_log_densities():
    random, classes = np.random.default_rng(0), np.arange(60) % 3
    features = random.normal(size=(60, 4)) @ random.normal(size=(4, 4)) * (1 + classes[:, None])
    got = Gaussians(features, classes).distances(features, Design(None, 0, 0))
    groups = [features[classes == each] for each in range(3)]
    wanted = -np.array(
        [multivariate_normal(g.mean(0), np.cov(g.T)).logpdf(features) for g in groups]
    )
    assert np.ptp(got - wanted.T) < 1e-8


def test_telling_features_are_found_among_noise_at_any_scale():
    random, classes = np.random.default_rng(1), np.arange(90) % 3
    features = random.normal(size=(90, 22))
    features[:, [5, 17]] += 6 * np.eye(3)[classes, :2]
    features[:, 3] = 7
    features *= 10.0 ** random.integers(-3, 4, 22)
    classifier = Classifier(features[:45], classes[:45])
    assert set(classifier.gaussians.ranking[:2]) == {5, 17}
    assert np.mean(classifier.predict(features[45:]) == classes[45:]) > 0.95


def test_classes_that_differ_only_in_spread_get_their_own_covariances():
    random, classes = np.random.default_rng(2), np.arange(200) % 2
    features = random.normal(size=(200, 4)) * (1 + 4 * classes[:, None])
    classifier = Classifier(features[:100], classes[:100])
    assert classifier.design.pooling == 0
    assert np.mean(classifier.predict(features[100:]) == classes[100:]) > 0.9


def test_a_note_has_no_say_in_its_own_classifier():
    random, classes = np.random.default_rng(3), np.arange(20) % 2
    features, probes = random.normal(size=(20, 22)), random.normal(size=(50, 22))
    before = next(left_out(features, classes))
    features[0], classes[0] = 1000, 1
    after = next(left_out(features, classes))
    assert before.design == after.design
    assert np.array_equal(*(c.gaussians.distances(probes, c.design) for c in (before, after)))


def test_the_map_shows_the_correlation_matrixs_leading_eigenvectors():
    random = np.random.default_rng(4)
    features = random.normal(size=(50, 5)) @ random.normal(size=(5, 5))
    places, loadings, shares = principal_components(features)
    values, vectors = np.linalg.eigh(np.corrcoef(features.T))
    np.testing.assert_allclose(shares, values[:-3:-1] / 5)
    np.testing.assert_allclose(np.abs(loadings @ vectors[:, :-3:-1]), np.eye(2), atol=1e-6)
    np.testing.assert_allclose(places.var(axis=0), values[:-3:-1])


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("French Horn", "brass"),
        ("English horn", "woodwind"),
        ("bass_clarinet", "woodwind"),
        ("Double bass", "bowed"),
        ("tubularbell", "struck or plucked"),
        ("bass", ""),
    ],
)
def test_families(name, family):
    assert family_of(name) == family
