import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import fmopt
from fmopt.analysis.formants import predictor
from fmopt.analysis.target import Analysis, search_frames
from fmopt.notes import cents, nearest_note, note_to_hz
from tests.helpers import RATE, additive, reed

pytestmark = pytest.mark.filterwarnings("error::fmopt.FmoptWarning")
SPECTRA = {
    "sine": [0.5],
    "saw": [0.3 / k for k in range(1, 30)],
    "odd": [0.3 / k * (k % 2) for k in range(1, 12)],
    "weak fundamental": [0.01, 0.3, 0.2, 0.15, 0.1, 0.05],
}


def analyse(samples, rate=RATE, **settings):
    return fmopt.analyze(samples, sample_rate_hz=rate, **settings)


@pytest.mark.parametrize("shape", SPECTRA)
@pytest.mark.parametrize("name", ["A0", "E1", "C3", "A4", "F#6", "C8"])
def test_pitch_from_a0_to_c8(name, shape):
    hz = note_to_hz(name)
    target = analyse(additive(hz, SPECTRA[shape], rate=44100, seconds=0.8), 44100)
    assert abs(cents(target.f0_hz, hz)) < 3
    assert np.abs(1200 * np.log2(target.pitch_hz[15:-15] / hz)).max() < 10
    assert np.abs(target.hpm_hz[15:-15] / hz - 1).max() < 0.05


def test_vibrato_is_followed_by_the_contour_and_by_high_partials():
    def bend(t):
        return 60 * np.sin(2 * np.pi * 6 * t)

    amplitudes = [0.2 / np.sqrt(k) for k in range(1, 21)]
    target = analyse(additive(330, amplitudes, cents=bend, seconds=1))
    inner = slice(5, -5)
    np.testing.assert_allclose(
        1200 * np.log2(target.pitch_hz / 330)[inner], bend(target.times_s[inner]), atol=3
    )
    assert np.abs(target.amplitudes[:20, inner].T / amplitudes - 1).max() < 0.03


@pytest.mark.parametrize(
    ("hz", "stretch", "count"), [(55, 2e-4, 40), (262, 4e-4, 20), (880, 3e-3, 6)]
)
def test_stretched_partials_keep_their_numbers(hz, stretch, count):
    amplitudes = np.random.default_rng(0).uniform(0.3, 1, count) / np.arange(5, count + 5)
    target = analyse(additive(hz, amplitudes, stretch=stretch))
    assert target.inharmonicity == pytest.approx(stretch, rel=0.05)
    assert abs(cents(target.f0_hz, hz)) < 3
    np.testing.assert_allclose(np.median(target.amplitudes[:count], axis=1), amplitudes, rtol=0.03)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_the_note_is_found_within_silence_or_hiss(noise):
    samples = np.pad(reed(), (RATE, 2 * RATE))
    target = analyse(samples + noise * np.random.default_rng(0).standard_normal(len(samples)))
    np.testing.assert_allclose(target.times_s[[0, -1]], [1, 1.6], atol=0.05)


def test_a_given_pitch_that_agrees_is_silent():
    assert analyse(reed(), f0=221.5).f0_hz == 221.5
    assert analyse(additive(281, [0.3, 0.1]), note="C#4").f0_hz == pytest.approx(281, abs=0.1)


def test_a_given_pitch_that_disagrees_wins_with_a_warning():
    with pytest.warns(fmopt.FmoptWarning, match=r"disagrees.*A3"):
        target = analyse(reed(), note="A2")
    assert target.f0_hz == 110
    np.testing.assert_allclose(target.amplitudes[:4, 30], [0, 0.25, 0, 0.1], atol=0.003)


@pytest.mark.parametrize(
    "second",
    [additive(233, [0.2, 0.1]), additive(440, [0.2, 0.1]), np.pad(reed(), (RATE // 4, 0))],
    ids=["semitone", "octave", "repeated"],
)
def test_several_notes_get_a_warning(second):
    with pytest.warns(fmopt.FmoptWarning, match="several notes"):
        analyse(np.r_[reed(seconds=1), second])


@pytest.mark.filterwarnings("ignore:the sound has no clear pitch")
def test_a_ringing_bell_is_one_note_until_another_joins_it():
    t = np.arange(2 * RATE) / RATE
    decay = np.exp(-t)
    bell = 0.4 * decay * np.sin(2 * np.pi * 200 * t + 3 * decay * np.sin(2 * np.pi * 280 * t))
    assert "several notes" not in str(analyse(bell).warnings)
    with pytest.warns(fmopt.FmoptWarning, match="several notes"):
        analyse(np.r_[bell[:RATE], additive(233, [0.15, 0.05])])


@pytest.mark.parametrize("pole", [0, 0.95])
def test_noise_gets_a_warning(pole):
    noise = lfilter([1], [1, -pole], np.random.default_rng(0).standard_normal(RATE))
    with pytest.warns(fmopt.FmoptWarning, match="no clear pitch"):
        analyse(0.01 * noise)


def test_horners_placement_puts_half_the_frames_in_the_attack():
    ramp = np.minimum(np.arange(2 * RATE) / (0.3 * RATE), 1)
    target = analyse(reed(seconds=2) * ramp)
    quiet = [
        np.sum(search_frames(target, Analysis(placement=placement))[0] < 0.75 * 0.25)
        for placement in ("attack", "even")
    ]
    assert quiet == [10, 2]


def test_linear_prediction_recovers_an_autoregression():
    coefficients = [1, -1.2, 0.8, -0.1]
    response = lfilter([1], coefficients, np.eye(1, 4000)[0])
    autocorrelation = np.correlate(response, response, "full")[3999:4003]
    np.testing.assert_allclose(predictor(autocorrelation), coefficients, atol=1e-9)


def test_note_names():
    for midi in range(12, 120):
        hz = 440 * 2 ** ((midi - 69) / 12)
        assert note_to_hz(nearest_note(hz * 1.02)) == pytest.approx(hz)
    assert {round(note_to_hz(name), 2) for name in ("C#4", "Db4", "cs4", "D♭4")} == {277.18}


def test_every_real_recording_gets_its_pitch(data):
    warnings.simplefilter("ignore", fmopt.FmoptWarning)
    for note in data.pitched_notes() + data.wild_notes():
        target = fmopt.analyze(note.path)
        assert abs(cents(target.f0_hz, note.f0_hz)) < 50, note
        assert np.abs(target.pitch_hz / note.f0_hz - 1).max() < 0.2, note
        assert note.path.parent.name == "wild" or not target.warnings, note


def test_a_bell_gets_a_warning(data):
    with pytest.warns(fmopt.FmoptWarning, match="no clear pitch"):
        fmopt.analyze(data.data_folder() / "notes" / "tubularbell_C5.flac")
