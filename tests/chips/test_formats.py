"""Reading other programs' voice files, in every version and as people have them."""

import warnings
import zlib
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fmopt
from fmopt.synths.chips.voice import Channel, ChipLfo, ChipOperator, ChipVoice
from tests.chips.formats import (
    CHANNEL,
    VOICE,
    dmp,
    entry,
    feature,
    new_fui,
    old_fui,
    old_header,
    vgi,
    wopn,
)

pytestmark = pytest.mark.filterwarnings("error::fmopt.FmoptWarning")
quick = settings(max_examples=30, derandomize=True, database=None, deadline=None)

OPERATORS = st.builds(
    ChipOperator,
    **{name: st.integers(0, 15) for name in ("multiple", "sustain_level", "release_rate", "ssg")},
    **{name: st.integers(0, 31) for name in ("decay_rate", "sustain_rate")},
    attack_rate=st.integers(1, 31),
    total_level=st.integers(0, 127),
    detune=st.integers(-3, 3),
    key_scaling=st.integers(0, 3),
    tremolo=st.booleans(),
)
CHANNELS = st.builds(
    Channel,
    st.integers(0, 7),
    st.tuples(*[OPERATORS] * 4),
    *(st.integers(0, top) for top in (7, 7, 3)),
)


FORMS = {
    "a.vgi": vgi,
    "vgi.tfi": vgi,
    "v9.dmp": lambda c: dmp(c, 9, 1, 1, c.pitch_sensitivity),
    "v10.dmp": lambda c: dmp(c, 10, 1, c.pitch_sensitivity),
    "v11.dmp": lambda c: dmp(c, 11, 2, 1, c.pitch_sensitivity),
    "v1.opni": lambda c: b"WOPN2-INST\0\0" + entry(c),
    "v2.opni": lambda c: b"WOPN2-IN2T\0\2\0\0" + entry(c) + bytes(4),
    "v1.wopn": lambda c: wopn({130: entry(c)}, version=1),
    "v2.wopn": lambda c: wopn({130: entry(c)}),
    **{f"v{v}.fui": lambda c, v=v: new_fui(c, v) for v in (127, 223, 224, 240)},
    **{f"v{v}.fui": lambda c, v=v: old_fui(c, v) for v in (16, 28, 43, 60, 75, 76, 113, 126)},
    "samples.fui": lambda c: new_fui(c, more=feature(b"ZZ", b"new") + b"ENSMP2\xff\xff"),
    "no_steps.fui": lambda c: new_fui(c, more=feature(b"MA", b"\x08\0" + bytes(8) + b"\xff")),
    "zlib.fui": lambda c: zlib.compress(new_fui(c)),
    "ins2.fui": lambda c: old_header(130) + b"INS2\0\0\0\0" + new_fui(c)[4:] + b"EN",
    "fui.dmp": new_fui,
    "fui.bin": old_fui,
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("voices")

    def load(name, data):
        (folder / name).write_bytes(data)
        return fmopt.load_voices(folder / name)

    return load


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("ending", [b"", b"\n", b"\r\n", b"\x1a" * 70], ids=range(4))
def test_each_form_gives_the_planted_voice(load, name, ending):
    ((title, voice),) = load(name, FORMS[name](CHANNEL) + ending)
    is_named = "fui" in name or "opn" in name
    assert (title, voice) == ("Épée" if is_named else name[:-4], VOICE)


@quick
@given(CHANNELS)
def test_any_voice_is_read_from_each_format(load, channel):
    for name in ("a.vgi", "v9.dmp", "v11.dmp", "v2.opni", "v224.fui", "v113.fui"):
        assert load(name, FORMS[name](channel))[0].voice.channels == (channel,)


@settings(quick, max_examples=400)
@given(st.sampled_from(list(FORMS)), st.data())
def test_any_damage_gives_voices_or_a_message(load, name, draws):
    data = bytearray(FORMS[name](CHANNEL))
    places = st.integers(0, min(len(data), 200) - 1)
    for at, byte in draws.draw(st.dictionaries(places, st.integers(0, 255), max_size=4)).items():
        data[at] = byte
    with warnings.catch_warnings(action="ignore"):
        try:
            voices = load(name, data[: draws.draw(st.none() | places)])
        except fmopt.InputError as error:
            assert name in str(error)
        else:
            assert fmopt.export(*voices, format="opm")["voice.opm"].count(b"\n@:") == len(voices)


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("ending", [b"", b"\n", b"\r\n"])
def test_the_first_dmp_versions_have_no_mode_and_no_vibrato(load, version, ending):
    ((_, voice),) = load("a.dmp", dmp(CHANNEL, version, 0) + ending)
    assert voice.channels == (replace(CHANNEL, pitch_sensitivity=0),)


def test_stray_high_bits_are_dropped(load):
    data = bytearray(FORMS["v11.dmp"](CHANNEL))
    for at in (4, 5, 7, 8, 9, 15):
        data[at] |= 0x80
    with pytest.warns(fmopt.FmoptWarning, match="stray high bits in 6 values"):
        assert load("a.dmp", data)[0].voice == VOICE


def test_other_bytes_after_a_preset_are_named(load):
    with pytest.warns(fmopt.FmoptWarning, match="4 bytes after the voice"):
        assert load("a.vgi", vgi(CHANNEL) + b"Bass")[0].voice == VOICE


@pytest.mark.parametrize("fui", [new_fui, lambda c, kind: old_fui(c, 120, kind)])
def test_an_opm_instrument_has_its_second_detune_and_its_switches(load, fui):
    first, second, *others = (replace(o, ssg=0) for o in CHANNEL.operators)
    operators = first, replace(second, second_detune=2, keyed=False), *others
    channel = replace(CHANNEL, operators=operators)
    assert load("a.fui", fui(channel, kind=33))[0].voice == ChipVoice("opm", (channel,))
    with pytest.warns(fmopt.FmoptWarning, match="DT2 is left out"):
        assert load("a.fui", fui(channel, kind=1))[0].voice.chip == "opn2"


STEP = b"\x08\0" + bytes([6, 1, 255, 255, 0, 1, 0, 1, 99, 255])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        *((new_fui(CHANNEL, more=feature(code, STEP)), "macros") for code in (b"MA", b"O4")),
        *((old_fui(CHANNEL, macro=place), "macros") for place in (0, 7, 11, 12, 59, 92, 99)),
        (old_fui(CHANNEL, 16, macro=3), "macros"),
        (new_fui(CHANNEL, 224, block=3), "fixed block"),
        (old_fui(CHANNEL)[:400], "cut short after the voice"),
    ],
    ids=range(12),
)
def test_what_is_not_played_is_said(load, data, words):
    with pytest.warns(fmopt.FmoptWarning, match=words):
        assert load("a.fui", data)[0].voice == VOICE


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.fui", new_fui(CHANNEL, kind=14), "Furnace's OPL instrument"),
        ("a.fui", new_fui(CHANNEL, kind=55), "Furnace's ESFM instrument"),
        ("a.fui", new_fui(CHANNEL, kind=66), "Furnace's SID3 instrument"),
        ("a.fui", new_fui(CHANNEL, kind=200), "type 200"),
        ("a.fui", old_fui(CHANNEL, kind=2), "Game Boy"),
        ("a.fui", new_fui(CHANNEL)[:-1], "cut short"),
        ("a.fui", old_fui(CHANNEL)[:150], "cut short"),
        ("a.fui", zlib.compress(b"-Furnace module-" + bytes(99)), "a tracker's song"),
        ("a.fur", zlib.compress(b"-Furnace module-" + bytes(99)), "a tracker's song"),
        ("a.opni", b"WOPL3-INST\0" + bytes(65), "OPL"),
        ("a.opni", FORMS["v1.opni"](CHANNEL)[:-1], "cut short"),
        ("a.wopn", b"WOPN2-B2NK\0\3\0" + bytes(99), "version 3"),
        ("a.wopn", wopn({}), "blank"),
        ("a.wopn", b"WOPN2-BANK\0\0\x21\0\0\0" + entry(CHANNEL) * 4224, "limit of 4096"),
        ("a.tfi", b"RIFF\0\0\0\0WAVEfmt " + bytes(range(99)), "a sound file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named_for_what_they_are(load, name, data, words):
    with pytest.raises(fmopt.InputError, match=words):
        load(name, data)


def test_a_wopn_bank_has_its_lfo_and_says_how_its_keys_are_meant(load, tmp_path):
    entries = {
        3: entry(CHANNEL, ""),
        9: entry(CHANNEL, "B" * 32, -12),
        292: entry(CHANNEL, "", 0, 35),
    }
    with pytest.warns(fmopt.FmoptWarning, match="offset of -12.*'Drum 36' is a drum.*note=35"):
        names, voices = zip(*load("a.wopn", wopn(entries, lfo=0x1B)), strict=True)
    assert names == ("Program 3", "B" * 32, "Drum 36")
    assert set(voices) == {replace(VOICE, lfo=ChipLfo(3, "triangle", 127, 127))}
    # A voice that is chosen brings only its own warnings.
    (tmp_path / "a.wopn").write_bytes(wopn(entries))
    assert fmopt.render(tmp_path / "a.wopn", voice=1, seconds=0.1).any()
    with pytest.warns(fmopt.FmoptWarning, match="cut short"):
        assert len(load("a.wopn", wopn(entries)[:700])) == 1


BANK = "".join(
    f"@:{number} {name}\nLFO: 0 0 0 0 0\nCH: 64 {number} 4 0 0 120 0\n"
    + "".join(f"{label}: 31 6 2 15 3 127 0 1 0 0 0\n" for label in ("M1", "C1", "M2", "C2"))
    for number, name in enumerate(["E.Piano1", "Bass/Gtr", "Lead"])
)


@pytest.mark.parametrize(
    ("good", "odd", "words"),
    [
        ("M2: 31 6 2 15", "M2: 31 6 2 31", "release_rate of 31 on line 6 is read as 15"),
        ("127", "128", "total_level of 128 on line 4 is read as 127"),
        ("4 0 0 120", "4 -1 0 120", "amplitude_sensitivity of -1 on line 3 is read as 0"),
        ("120 0", "120 0 7", "line 3 is read up to its first 7"),
        ("@:0", "My bank\n@:0", "line 1, 'My bank', is ignored"),
    ],
)
def test_one_odd_value_does_not_lose_a_bank(load, good, odd, words):
    with pytest.warns(fmopt.FmoptWarning, match=words):
        voices = load("a.opm", BANK.replace(good, odd, 1).encode())
    assert voices == load("a.opm", BANK.encode())


def test_a_signed_detune_is_read_as_it_is_meant(load):
    voice = load("a.opm", BANK.replace("127 0 1 0", "127.0 0 +1 -2", 1).encode())[0].voice
    assert voice.channels[0].operators[0] == ChipOperator(127, 1, -2, 0, 31, 6, 3, 2, 15)


def test_a_broken_voice_is_left_out_of_a_bank(load):
    with pytest.warns(fmopt.FmoptWarning, match="line 10 needs 7 .* 'Bass/Gtr' is left out"):
        voices = load("a.opm", BANK.replace("64 1 4", "64 x 4").encode())
    assert [name for name, _ in voices] == ["E.Piano1", "Lead"]


def test_names_keep_their_dots_and_slashes(load):
    voices = load("a.opm", BANK.encode())
    assert [name for name, _ in voices] == ["E.Piano1", "Bass/Gtr", "Lead"]
    assert load("b.opm", fmopt.export(*voices, format="opm")["voice.opm"]) == voices
    assert list(fmopt.export(*voices, format="tfi"))[:2] == ["001-E.Piano1.tfi", "002-Bass_Gtr.tfi"]
