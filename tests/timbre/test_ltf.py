import numpy as np
import pytest
import torch

from fmopt.analysis.ltf import filter_bank, remeasure
from fmopt.analysis.note import analyse_note
from fmopt.analysis.target import Analysis
from fmopt.audio.recording import from_array
from fmopt.timbre.tracks import track
from tests.timbre import planted

RATE = 32000


def test_each_filter_passes_its_partial_and_is_flat_and_zero_at_the_others():
    k = np.arange(1, 13)
    ratios, length = k * np.sqrt(1 + 1e-3 * k**2), 32
    cosine, sine = filter_bank(ratios, length).numpy()
    time = (np.arange(cosine.shape[1]) - cosine.shape[1] // 2) / length
    for detuning, tolerance in ((0, 1e-9), (0.01, 1e-3)):
        tones = np.cos(2 * np.pi * (ratios[:, None] + detuning) * time + 0.7)
        gains = (cosine - 1j * sine) @ tones.T
        np.testing.assert_allclose(gains, np.exp(0.7j) * np.eye(12), atol=tolerance)


def test_a_large_bank_is_right_after_the_threads_were_set():
    ratios, length, threads = np.arange(1.0, 101), 208, torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        cosine, sine = filter_bank(ratios, length).numpy()
    finally:
        torch.set_num_threads(threads)
    time = (np.arange(cosine.shape[1]) - cosine.shape[1] // 2) / length
    gains = (cosine - 1j * sine) @ np.cos(2 * np.pi * ratios[:, None] * time + 0.7).T
    np.testing.assert_allclose(gains, np.exp(0.7j) * np.eye(100), atol=1e-7)


def falling_tone(f0_hz, delay_s, phases):
    """Jensen's test signal: eight harmonics that start at once, and fall to a third."""
    t = np.arange(RATE) / RATE - 0.125 - delay_s
    envelope = np.where((t >= 0) & (t < 0.75), 1 - t / 0.75 * 2 / 3, 0)
    return envelope * np.sin(2 * np.pi * f0_hz * np.arange(1, 9)[:, None] * t + phases).sum(axis=0)


def windowed(samples, f0_hz, times_s):
    """The FFT method's amplitudes: a Hamming window of four periods, at the exact frequencies."""
    window = np.hamming(2 * round(2 * RATE / f0_hz) + 1)
    offsets = np.arange(len(window)) - len(window) // 2
    probes = np.exp(-2j * np.pi * f0_hz * np.arange(1, 9)[:, None] * offsets / RATE) * window
    frames = samples[np.round(times_s * RATE).astype(int)[:, None] + offsets]
    return 2 * np.abs(probes @ frames.T) / window.sum()


@pytest.mark.parametrize("f0_hz", [30, 100, 300, 1000])
@pytest.mark.parametrize(("phases", "ltf_periods"), [(np.c_[1:9] ** 2, 1.1), (0, 1.5)])
def test_an_edge_lasts_about_one_period_where_the_fft_method_takes_two(f0_hz, phases, ltf_periods):
    """With all phases alike the tone is a train of pulses, which is the worst case."""
    periods, ltf, fft = [], [], []
    for delay_s in np.arange(4) / (4 * f0_hz):  # Frames fall at four places on the edge.
        tone = falling_tone(f0_hz, delay_s, phases)
        tracks = track(tone, RATE, planted.steady_target(f0_hz, 1))
        since = (tracks.times_s - 0.125 - delay_s) * f0_hz
        near = np.abs(since) < 2
        periods += list(since[near])
        fall = 1 - np.maximum(since[near], 0) / f0_hz / 0.75 * 2 / 3
        ltf += list(tracks.amplitudes[:8, near].mean(axis=0) / fall)
        fft += list(windowed(tone, f0_hz, tracks.times_s[near]).mean(axis=0) / fall)
    order = np.argsort(periods)

    def edge(levels):
        rising = np.maximum.accumulate(np.array(levels)[order])
        return np.diff(np.interp([0.1, 0.9], rising, np.array(periods)[order]))[0]

    assert edge(ltf) == pytest.approx(ltf_periods, abs=0.2)
    assert edge(fft) == pytest.approx(2.2, abs=0.25)

    inside = (since > 3) & (since < 0.75 * f0_hz - 3)
    wanted = 1 - since[inside] / f0_hz / 0.75 * 2 / 3
    assert np.abs(tracks.amplitudes[:8, inside] - wanted).max() < 0.003
    assert np.abs(tracks.frequencies_hz[:8, inside] / f0_hz - np.c_[1:9]).max() < 1e-3


@pytest.mark.parametrize("options", [{}, {"vibrato": 0.02}, {"stretch": 1e-3}])
def test_remeasuring_keeps_the_harmonics_and_sharpens_the_attack(options):
    recording = from_array(planted.note(110, attack_s=0.01, **options), planted.RATE)
    target = analyse_note(recording, Analysis())
    again = remeasure(recording, target)
    since_s = target.times_s - planted.LEAD_S
    wanted = np.c_[list(planted.SAW)] * planted.rise(since_s / 0.01)
    held, attack = (since_s > 0.1) & (since_s < 0.8), since_s < 0.05
    np.testing.assert_allclose(again.amplitudes[:8, held], wanted[:, held], rtol=0.02)
    assert again.amplitudes[8:, held].max() < 1e-3
    errors = [np.linalg.norm((t.amplitudes[:8] - wanted)[:, attack]) for t in (again, target)]
    assert errors[0] < 0.8 * errors[1]
