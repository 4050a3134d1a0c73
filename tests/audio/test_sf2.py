"""A SoundFont is a collection, with its keys, velocities and stereo pairs."""

import contextlib
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fmopt import FmoptWarning, InputError
from fmopt.audio.collection import list_notes
from fmopt.audio.read import read_recording
from fmopt.audio.recording import from_array
from tests.fonts import LEFT, MONO, RIGHT, ROM, Sound, font_bytes
from tests.helpers import additive

pytestmark = pytest.mark.filterwarnings("error::fmopt.FmoptWarning")
RATE = 8000
LOW, HIGH = (additive(hz, [0.3, 0.2], seconds=0.3, rate=RATE) for hz in (220, 440))
SOUNDS = [Sound("low", LOW), Sound("high", HIGH, key=69)]
seeded = settings(derandomize=True, database=None, deadline=None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "font.sf2"


@pytest.fixture
def listed(path):
    def listed(*parts, **options):
        path.write_bytes(font_bytes(*parts, **options))
        return list_notes([path])

    return listed


def cells(entries, *names):
    return [tuple(entry.columns[name] for name in names) for entry in entries]


def assert_sounds_as(entry, samples, tolerance=1e-4):
    own = {"start_s": entry.overrides.get("start", 0), "seconds": entry.overrides.get("seconds")}
    expected = from_array(samples, RATE).samples
    np.testing.assert_allclose(read_recording(entry.path, **own).samples, expected, atol=tolerance)


@pytest.mark.parametrize(("bits", "tolerance"), [(16, 4e-5), (24, 2e-7), ("ogg", 0.03)])
def test_each_sample_is_read_at_its_own_depth_and_rate(listed, bits, tolerance):
    sounds = [Sound("odd", LOW[:1001], rate=16000), *SOUNDS]
    odd, low, high = listed(sounds, [[{"sample": n} for n in range(3)]], bits=bits)
    assert read_recording(odd.path).sample_rate_hz == 16000
    assert_sounds_as(low, LOW, tolerance)
    assert_sounds_as(high, HIGH, tolerance)


def test_a_font_before_version_2_04_has_no_low_bytes(listed):
    (entry,) = listed(SOUNDS, [[{"sample": 0}]], bits=24, version=(2, 1))
    assert_sounds_as(entry, np.floor(np.round(LOW * 2**23) / 256) / 2**15, 1e-9)


@pytest.mark.parametrize(
    ("header", "zones", "layers", "root_key"),
    [
        ({}, [{}], [{}], 57),
        ({"cents": -25}, [{}], [{}], 57.25),
        ({}, [{"root": 45}], [{}], 45),
        ({}, [{"root": -1}], [{}], 57),
        ({}, [{"coarse": -12, "fine": 10}], [{}], 68.9),
        ({}, [{"coarse": 2, "root": 50}, {"coarse": 1}], [{}], 49),
        ({}, [{"coarse": 1}], [{"coarse": 5, "fine": 50}, {"coarse": 2}], 53.5),
        ({}, [{}], [{"root": 30, "keynum": 30}], 57),
        ({}, [{"scale": 50, "coarse": 1}], [{}], 55),
        ({"key": 255}, [{"root": 40}], [{}], 40),
        ({"key": 255}, [{}], [{}], None),
        ({}, [{"scale": 0}], [{}], None),
        ({}, [{}], [{"scale": -100}], None),
        ({}, [{"keynum": 60}], [{}], None),
        ({}, [{"coarse": 90}], [{}], None),
    ],
)
def test_the_root_key(listed, header, zones, layers, root_key):
    """Of two zones or layers, the first is the global one."""
    zones = [*zones[:-1], zones[-1] | {"sample": 0}]
    layers = [*layers[:-1], layers[-1] | {"instrument": 0}]
    (entry,) = listed([Sound("a", LOW, **header)], [zones], [("Reed", 0, 0, layers)])
    assert entry.overrides.get("root_key") == read_recording(entry.path).root_key == root_key


def test_ranges_are_where_the_preset_and_the_instrument_meet(listed):
    zones = [
        {"velocities": (0, 63)},
        {"keys": (0, 60), "sample": 0, "root": 1},  # What follows the sample is ignored.
        {"keys": (1, 2)},  # So is a later zone with no sample.
        {"keys": (61, 127), "velocities": (64, 127), "sample": 1},
        {"keys": (0, 10), "sample": 2},
    ]
    layers = [{"keys": (40, 80), "instrument": 0}]
    entries = listed([*SOUNDS, Sound("unreached", LOW)], [zones], [("Reed", 8, 3, layers)])
    assert cells(entries, "file", "note", "lokey", "hikey", "velocity") == [
        ("font.sf2/008-003 Reed/low", "A3", "40", "60", "32"),
        ("font.sf2/008-003 Reed/high", "A4", "61", "80", "96"),
    ]
    assert set(cells(entries, "instrument", "bank", "program")) == {("Reed", "8", "3")}


def test_a_sample_of_many_zones_and_presets_is_one_note(listed, path):
    zones = [{"keys": (k, k), "coarse": 12 * (k != 52), "sample": 0} for k in range(50, 60)]
    presets = [("Both", 0, 9, [{"instrument": 0}, {"instrument": 1}])]
    presets += [("Low", 0, 1, [{"instrument": 0}])]
    entries = listed(SOUNDS, [zones, [{"sample": 1}]], presets)
    assert cells(entries, "instrument", "note", "lokey", "hikey") == [
        ("Low", "A3", "50", "59"),
        ("Both", "A4", "0", "127"),
    ]
    for name in ("000-009 Both", "both", "000-009"):
        assert cells(list_notes([path / name]), "note") == [("A3",), ("A4",)]
    assert cells(list_notes([path / "Both" / "HIGH"]), "note") == [("A4",)]


@pytest.mark.parametrize(("bits", "tolerance"), [(16, 1e-4), ("ogg", 0.03)])
def test_offsets_choose_an_excerpt(listed, bits, tolerance):
    sounds = [Sound("first", HIGH), Sound("long", np.r_[LOW, np.zeros(32768), HIGH])]
    zones = [
        {"end": -len(HIGH), "end_coarse": -1, "sample": 1},
        {"start": len(LOW), "start_coarse": 1, "end": 500, "sample": 1},
        {"start": -500, "sample": 0},
        {"start_coarse": 1, "sample": 0},  # Nothing is left of it.
    ]
    layers = [{"start": 100, "instrument": 0}]  # A preset may not move an offset.
    entries = listed(sounds, [zones], [("Reed", 0, 0, layers)], bits=bits)
    for entry, samples in zip(entries, [LOW, HIGH, HIGH], strict=True):
        assert_sounds_as(entry, samples, tolerance)


@pytest.mark.parametrize(
    ("names", "types", "links", "pans", "is_pair"),
    [
        (("one", "other"), (LEFT, RIGHT), (1, 0), (0, 0), True),
        (("Reed A3(L)", "Reed A3(R)"), (LEFT, RIGHT), (0, 0), (0, 0), True),
        (("Left 57", "Right 57"), (MONO, MONO), (0, 0), (-500, 500), True),
        (("reedL", "reedR"), (MONO, MONO), (0, 0), (-500, 500), True),
        (("oboe L", "flute R"), (LEFT, RIGHT), (0, 0), (-500, 500), False),
        (("oboe", "flute"), (MONO, MONO), (1, 0), (-500, 500), False),
    ],
)
@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_stereo_pairs(listed, names, types, links, pans, is_pair, order):
    sides = LOW, np.r_[LOW / 2, np.zeros(10)]
    sounds = [Sound(names[n], sides[n], type=types[n], link=links[n]) for n in (0, 1)]
    entries = listed(sounds, [[{"pan": pans[n], "sample": n} for n in order]])
    expected = [np.pad(0.75 * LOW, (0, 10))] if is_pair else [sides[n] for n in order]
    for entry, samples in zip(entries, expected, strict=True):
        assert_sounds_as(entry, samples)


def test_half_of_a_pair_and_a_doubled_sample_are_mono(listed):
    sounds = [Sound("L", LOW, type=LEFT, link=1), Sound("R", HIGH, type=RIGHT), Sound("pad l", LOW)]
    zones = [{"sample": 0}, {"pan": -500, "sample": 2}, {"pan": 500, "sample": 2}]
    half, doubled = listed(sounds, [zones])
    assert_sounds_as(half, LOW)
    assert_sounds_as(doubled, LOW)


@pytest.mark.parametrize(
    ("odd", "cause"),
    [({"type": ROM}, "ROM"), ({"samples": LOW[:0]}, "empty"), ({"rate": 0}, "damaged")],
)
def test_samples_that_are_not_there_are_left_out(listed, odd, cause):
    sounds = [replace(SOUNDS[0], **odd), SOUNDS[1]]
    with pytest.warns(FmoptWarning, match=f'{cause}.* left out: "low"'):
        assert cells(listed(sounds, [[{"sample": 0}, {"sample": 1}]]), "note") == [("A4",)]
    with pytest.warns(FmoptWarning), pytest.raises(InputError, match="no preset that plays"):
        listed(sounds, [[{"sample": 0}]])


def test_a_cycle_is_not_looped_with_the_spare_samples_around_it(listed):
    saw = np.linspace(-0.5, 0.5, 100, endpoint=False)
    sounds = [Sound("bare", saw, 22000), Sound("margins", np.pad(saw, 4, "wrap"), 22000)]
    bare, with_margins = listed(sounds, [[{"sample": 0}, {"sample": 1}]])
    assert read_recording(bare.path).f0_hz == 220
    with pytest.raises(InputError, match="too short"):
        read_recording(with_margins.path)


def test_any_name_leads_back_to_its_own_sound(listed):
    names = ["E.Piano/1", "e.piano/1", "E_Piano_1 (2)", "..", "", "Flûte\x07", "x" * 20]
    sounds = [Sound(name, LOW / (n + 1)) for n, name in enumerate(names)]
    presets = [("A/B", 0, 0, [{"instrument": n}]) for n in (0, 1)]
    zones = [{"sample": n} for n in range(len(names))]
    entries = listed(sounds, [zones[:-1], zones[-1:]], presets)
    assert entries[5].path.name == "Flûte_"
    for entry, sound in zip(entries, sounds, strict=True):
        assert_sounds_as(entry, sound.samples)


def test_a_note_s_hash_changes_only_with_the_note(listed):
    def hashes(*sounds):
        entries = listed(sounds, [[{"sample": 0}, {"sample": 1}]])
        return [read_recording(entry.path).sha256 for entry in entries]

    low, high = hashes(*SOUNDS)
    for change in ({"samples": LOW / 2}, {"rate": 9000}, {"key": 58}):
        changed, same = hashes(replace(SOUNDS[0], **change), SOUNDS[1])
        assert changed not in (low, high) and same == high


def test_advice_names_what_can_be_given(listed, path):
    presets = [(name, 0, n, [{"instrument": 0}]) for n, name in enumerate(["Oboe", "Reed", "Reed"])]
    listed(SOUNDS, [[{"sample": 0}]], presets)
    for wrong in (path, path / "Oboe"):
        with pytest.raises(InputError, match="SoundFont, not one recording") as raised:
            read_recording(wrong)
        preset, sample = re.findall('"(.*?)"', str(raised.value))
        assert_sounds_as(*list_notes([preset]), LOW)
        assert_sounds_as(*list_notes([sample]), LOW)
    for wrong, message in [
        ("Red", "no preset named 'Red'; choose from \"000-001 Reed\""),
        ("Reed", 'several presets .* "000-001 Reed", "000-002 Reed"$'),
        ("Oboe/lo", "no sample named 'lo'; choose from \"low\""),
    ]:
        with pytest.raises(InputError, match=message):
            list_notes([path / wrong])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (font_bytes(SOUNDS, [[{"sample": 0}]])[:-20], "cut short"),
        (font_bytes(SOUNDS, [[{"sample": 0}]])[:3000], "cut short"),
        (font_bytes(SOUNDS, [[{"sample": 2}]]), "sample is missing"),
        (font_bytes(SOUNDS, []), "instrument is missing"),
        (font_bytes(SOUNDS, [[{"sample": 0}]], version=(1, 0)), "version 1"),
        (
            font_bytes(SOUNDS, [[{"sample": 0}] * 1001], [("", 0, 0, [{"instrument": 0}] * 1000)]),
            "1,000,000 zones",
        ),
    ],
    ids=range(6),
)
def test_faults_are_named(path, data, cause):
    path.write_bytes(data)
    with pytest.raises(InputError, match=cause):
        list_notes([path])


SPANS = st.lists(st.integers(0, 127), min_size=2, max_size=2).map(lambda ends: tuple(sorted(ends)))
AMOUNTS = st.fixed_dictionaries(
    {}, optional={"keys": SPANS, "coarse": st.integers(-12, 12), "fine": st.integers(-99, 99)}
)


@seeded
@given(st.tuples(AMOUNTS, AMOUNTS, AMOUNTS, AMOUNTS))
def test_a_zone_replaces_its_global_zone_and_a_preset_adds_to_it(tmp_path_factory, amounts):
    shared_zone, zone, shared_layer, layer = amounts
    zones, layers = [shared_zone, zone | {"sample": 0}], [shared_layer, layer | {"instrument": 0}]
    path = tmp_path_factory.mktemp("font") / "font.sf2"
    path.write_bytes(font_bytes(SOUNDS, [zones], [("Reed", 0, 0, layers)]))
    levels = shared_zone | zone, shared_layer | layer
    spans = [level.get("keys", (0, 127)) for level in levels]
    keys = [key for key in range(128) if all(low <= key <= high for low, high in spans)]
    if not keys:
        with pytest.raises(InputError, match="no preset that plays"):
            list_notes([path])
        return
    (entry,) = list_notes([path])
    semitones = sum(level.get("coarse", 0) + level.get("fine", 0) / 100 for level in levels)
    assert entry.overrides["root_key"] == pytest.approx(57 - semitones)
    assert cells([entry], "lokey", "hikey") == [(str(keys[0]), str(keys[-1]))]


PAIR = [Sound("L", LOW, type=LEFT, link=1), Sound("R", LOW, type=RIGHT)]
WHOLE = [
    font_bytes(PAIR, [[{"start": 9, "sample": 0}, {"sample": 1}]], bits=bits)
    for bits in (24, "ogg")
]


@settings(seeded, max_examples=300)
@given(st.sampled_from(WHOLE), st.dictionaries(st.integers(-420, 400), st.integers(0, 255)))
@example(WHOLE[1], {300: 0, 301: 255})
def test_any_damage_gives_sound_or_a_message(tmp_path_factory, whole, changes):
    damaged = bytearray(whole)
    for position, byte in changes.items():
        damaged[position] = byte
    path = tmp_path_factory.mktemp("font") / "font.sf2"
    path.write_bytes(damaged)
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.suppress(*[InputError] * bool(changes)),
    ):
        for entry in list_notes([path]):
            assert 0 <= entry.overrides.get("root_key", 0) <= 127
            assert np.isfinite(read_recording(entry.path).samples).all()
