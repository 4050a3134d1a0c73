"""Exported voices on the emulator, with its LFO as Furnace starts it and as the effects set it."""

import csv
import io
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import ymfm

import fmopt
from fmopt.cli.main import main
from fmopt.patch.chip import chip_patch
from fmopt.synths.chips.voice import Channel, ChipLfo, ChipOperator, ChipVoice

SILENT, RATE = ChipOperator(), 3_579_545 // 64
CHANNEL = Channel(7, (SILENT, SILENT, SILENT, ChipOperator(0, tremolo=True)), 0, 3, 1)
VOICE = ChipVoice("opm", (CHANNEL,), ChipLfo(205, "triangle", 9, 32))


def exported(voice, format):
    """Return the first file, and the effects that are printed."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        data, *_ = fmopt.export(chip_patch("a", voice), format=format).values()
    return data, re.findall(r"\b[0-9A-F]{4}\b", " ".join(str(each.message) for each in caught))


def sensitivities(data, format):
    """Return AMS and PMS, as a reader finds them that skips comments."""
    if format == "dmp":
        return data[6], data[3]
    return tuple(map(int, re.search(rb"^CH:(.*)", data, re.MULTILINE)[1].split()[3:5]))


def levels_db(ams, pms, effects=()):
    """Return the level of a full sine with tremolo on, every 10 ms."""
    # The LFO is held at its start, at both full depths.
    writes = [(0x01, 2), (0x18, 0), (0x19, 0x7F), (0x19, 0xFF), (0x38, pms << 4 | ams)]
    writes += [(0x20, 0xC7), (0x28, 0x6A), (0x58, 1), (0x98, 31), (0xB8, 0x80), (0x08, 0x40)]
    for effect in effects:
        value = int(effect[2:], 16)
        writes += {
            "17": [(0x01, 0), (0x18, value)],
            "18": [(0x1B, value)],
            "1E": [(0x19, value)],
            "1F": [(0x19, 0x80 | value)],
            "63": [(0x38, pms << 4 | value)],
        }[effect[:2]]
    chip = ymfm.YM2151(clock=3_579_545)
    chip.reset()
    for register, value in writes:
        chip.write(0, register)
        chip.write(1, value)
    sound = np.array(chip.generate(RATE // 100 * 51))[:, 0].reshape(51, -1)[1:]
    return 20 * np.log10(np.abs(sound).max(axis=1) / 8192)


@pytest.mark.parametrize("format", ["dmp", "opm"])
def test_a_voice_with_tremolo_loads_at_its_level_and_the_effects_restore_it(format):
    assert levels_db(1, 3).max() < -23
    data, effects = exported(VOICE, format)
    assert np.abs(levels_db(*sensitivities(data, format))).max() < 0.1
    restored = levels_db(*sensitivities(data, format), effects)
    patch = replace(chip_patch("a", VOICE), sample_rate_hz=RATE, gain=1)
    sound = fmopt.render(patch, note="A6")[: RATE // 100 * 51].reshape(51, -1)[1:]
    assert np.ptp(restored) > 5
    np.testing.assert_allclose(restored, 20 * np.log10(np.abs(sound).max(axis=1)), atol=0.3)


def test_the_tremolo_is_not_lost(tmp_path):
    for format, ams in [("opm", 0), ("vopm", 1)]:
        data, _ = exported(VOICE, format)
        (tmp_path / "a.opm").write_bytes(data)
        assert sensitivities(data, format) == (ams, 3)
        assert fmopt.load_voices(tmp_path / "a.opm") == [("a", VOICE)]


def test_a_tremolo_of_no_depth_does_not_turn_the_voice_down():
    data, effects = exported(replace(VOICE, lfo=ChipLfo()), "opm")
    assert (sensitivities(data, "opm")[0], effects) == (0, [])


OPN2 = ChipVoice("opn2", (CHANNEL,), ChipLfo(5, "triangle", 127, 127))
NOISE = Channel(7, (ChipOperator(0, keyed=False), SILENT, SILENT, SILENT), noise_rate=9)


@pytest.mark.parametrize(
    ("voice", "format", "effects"),
    [
        (OPN2, "dmp", "1015"),
        (OPN2, "tfi", "1015 6203 6301 5041"),
        (replace(OPN2, lfo=ChipLfo()), "dmp", "1000"),
        (replace(OPN2, lfo=ChipLfo()), "tfi", ""),
        (ChipVoice("opm", (NOISE,)), "opm", "600E 100A"),
    ],
)
def test_the_effects_give_what_the_file_lacks(voice, format, effects):
    assert exported(voice, format)[1] == effects.split()


def test_the_effects_of_many_voices_are_listed(tmp_path, capsys):
    patches = [
        chip_patch(f"v{n}", replace(VOICE, lfo=ChipLfo(n + 1, "saw", 0, 1))) for n in range(5)
    ]
    with pytest.warns(fmopt.FmoptWarning) as caught:
        listing = fmopt.export(*patches, format="dmp")["patches.csv"]
        bank = fmopt.export(*patches, format="opm", out=tmp_path)["voice.opm"]
    assert "and 2 more, in the bank's comments" in str(caught[-1].message)
    last = "1705 1800 1E01 1F00 6301"
    assert list(csv.DictReader(io.StringIO(listing)))[-1]["furnace_effects"] == last
    assert bank.endswith(f"//Effects for Furnace: {last}\r\n".encode())
    assert main(["export", str(tmp_path), "voice=5", f"out={tmp_path / 'a.dmp'}"]) == 0
    assert last in capsys.readouterr().err
