"""Sampled instruments, as sfizz's plug-in plays them."""

import re

import numpy as np
import pysfizz
import pytest

import fmopt
from fmopt.audio.loops import looped
from fmopt.notes import key_hz
from tests.helpers import additive, sine_amplitude
from tests.playing import instrument_of

RATE = 44_100
# The library starts this much lower than its own plug-in and sforzando.
LIBRARY_DB = -7.35


def in_sfizz(patch, folder, key, velocity, hold_s, seconds):
    fmopt.export(patch, out=folder / "a b#.sfz", step=12, overwrite=True)
    synth = pysfizz.Synth(sample_rate=RATE)
    assert synth.load_sfz_file(str(folder / "a b#.sfz"))
    return np.mean(synth.render_note(key, velocity, hold_s, seconds), axis=0) / 10 ** (
        LIBRARY_DB / 20
    )


@pytest.mark.parametrize(("key", "velocity"), [(57, 40), (57, 100), (58, 100), (70, 127)])
def test_zones_have_the_pitch_and_level_of_render(tmp_path, key, velocity):
    patch = instrument_of((220, 40, [0.1, 0], 1), (220, 100, [0.4, 0.2], 1))
    theirs = in_sfizz(patch, tmp_path, key, velocity, 4, 5)
    ours = fmopt.render(patch, note=key, velocity=velocity)
    for k in (1, 2):
        wanted = sine_amplitude(
            ours[patch.sample_rate_hz // 2 :][:4500], k * key_hz(key), patch.sample_rate_hz
        )
        # By then the loop has gone round several times.
        got = sine_amplitude(theirs[3 * RATE :][:9000], k * key_hz(key), RATE)
        assert got == pytest.approx(wanted, rel=0.05, abs=1e-3)
    held = theirs[RATE // 2 : 4 * RATE - 2000]
    smooth = (2 * np.pi * 2 * key_hz(key) / RATE) ** 2 * np.abs(held).max()
    assert np.abs(np.diff(held, 2)).max() < smooth
    assert np.abs(theirs[-RATE // 4 :]).max() < 0.01 * np.abs(held).max()


@pytest.mark.parametrize("name", ["v2_dx7", "v3_chip", "v3_modal", "v3_layers", "v3_instrument"])
def test_any_patch_covers_every_key_and_velocity_once(root, name):
    files = fmopt.export(root / f"tests/samples/patch_{name}.json", format="sfz", step=24)
    covered = np.zeros((128, 128), int)
    for line in files["patch.sfz"].split("<region>")[1:]:
        low, high, soft, hard = map(int, re.findall(r"(?:lo|hi)(?:key|vel)=(\d+)", line))
        covered[low : high + 1, soft : hard + 1] += 1
        assert files["patch-samples/" + re.search(r"sample=(\S+)", line)[1]].startswith(b"RIFF")
    assert (covered[:, 1:] == 1).all()


def test_no_two_instruments_share_their_samples(tmp_path):
    names = [
        "ピアノ.sfz",
        "ベース.sfz",
        "patch.sfz",
        "a b.sfz",
        "a_b.sfz",
        "a.b.sfz",
        "x" * 250 + ".sfz",
    ]
    levels = np.linspace(0.1, 0.4, len(names))
    exports = [
        fmopt.export(instrument_of((220, 100, [0.4, level], 1)), out=tmp_path / name, step=24)
        for name, level in zip(names, levels, strict=True)
    ]
    assert len(list(tmp_path.glob("*-samples"))) == len(names)
    for files in exports:
        assert all((tmp_path / name).read_bytes() == files[name] for name in list(files)[1:])
    synth = pysfizz.Synth(sample_rate=RATE)
    assert synth.load_sfz_file(str(tmp_path / names[0]))
    sound = synth.render_note(57, 100, 1, 1)[0, RATE // 2 :][:9000] / 10 ** (LIBRARY_DB / 20)
    assert sine_amplitude(sound, 440, RATE) == pytest.approx(levels[0], rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_loop_of_a_wavering_note_has_no_click_and_no_dip(seed):
    random = np.random.default_rng(seed)
    times_s, hz = np.arange(RATE) / RATE, random.uniform(100, 400)
    phase = 2 * np.pi * hz * times_s + random.uniform(0, 2) * np.sin(33 * times_s)
    sound = (1 - 0.2 * times_s) * (np.sin(phase) + 0.3 * np.sin(2.01 * phase))
    whole, (first, last) = looped(sound, RATE // 2, RATE / hz)
    played = np.r_[whole[: last + 1], whole[first : last + 1]]
    assert np.abs(np.diff(played, 2)).max() < 1.1 * np.abs(np.diff(sound, 2)).max()
    assert played[: len(played) // 1500 * 1500].reshape(-1, 1500).std(axis=1).min() > 0.5
    assert looped(additive(50, [1], seconds=0.1), 2000, RATE / 50) is None
