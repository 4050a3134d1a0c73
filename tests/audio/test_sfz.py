"""An SFZ instrument is a collection, with its keys and velocities."""

import re

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import fmopt
from fmopt.audio.collection import list_notes
from fmopt.audio.sfz import OPCODES
from fmopt.audio.sfz_text import read_regions
from tests.helpers import RATE, reed

PLAIN = """<control> default_path=Samples/
<group> lovel=1 hivel=63
<region> sample=soft é.wav lokey=55 hikey=59 pitch_keycenter=57
<group> lovel=64 hivel=127
<region> sample=loud.wav key=57 tune=-25
"""
EXPECTED = [("soft é.wav", "A3", "32", "55", 57), ("loud.wav", "A3", "96", "57", 57.25)]


@pytest.fixture
def listed(tmp_path):
    (tmp_path / "Samples").mkdir()
    for name in ("soft é", "loud"):
        soundfile.write(tmp_path / "Samples" / f"{name}.wav", reed(), RATE)

    def listed(text):
        (tmp_path / "reed.sfz").write_bytes(text if isinstance(text, bytes) else text.encode())
        return list_notes([tmp_path / "reed.sfz"])

    return listed


@pytest.mark.filterwarnings("ignore:.*not valid UTF-8")
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        "\ufeff" + PLAIN.replace("\n", "\r\n").replace("/", "\\"),
        PLAIN.replace("\n", " "),
        PLAIN.upper(),
        PLAIN.replace("=57", "=a3").replace("\n", " // <region> sample=x.wav\n"),
        "#define $KEY 57\n/* <region>\nsample=x.wav */" + PLAIN.replace("=57", "=$KEY"),
        PLAIN + "<region> sample=*sine <region> sample=off.wav trigger=release",
        "<control> octave_offset=1" + PLAIN.replace("=57", "=45").replace("=55", "=43"),
        re.sub(r" (?=\w+=)|\n", "", PLAIN),
        re.sub(r"(?<=\d) (?=\w+=)", ",", PLAIN),
        PLAIN.replace("=57 ", "=a3loop_mode=one_shotvolume=-1.5").replace("s/", "s/note_offset=0"),
        PLAIN + "\0" * 500,
    ],
    ids=range(14),
)
def test_spellings(listed, text):
    found = [
        (e.path.name, *map(e.columns.get, ("note", "velocity", "lokey")), e.overrides["root_key"])
        for e in listed(text)
    ]
    assert found == EXPECTED


def test_includes_and_regions_of_one_sample(listed, tmp_path):
    (tmp_path / "map.txt").write_text(
        f"<region> key=60 end=4409 <region> key=62 offset={RATE // 5}"
    )
    entries = listed('<global> sample=Samples/loud.wav\n#include "map.txt"')
    assert [entry.overrides for entry in entries] == [
        {"root_key": 60, "start": 0, "seconds": 0.2},
        {"root_key": 62, "start": 0.2},
    ]


VALUES = {
    "sample": st.sampled_from(["a.wav", "my note.FLAC", "vel=3key=4.aiff", "1.wav", "x.aif"]),
    "lokey": st.sampled_from(["0", "c#4", "Bb-1", "e3"]),
    "offset": st.integers(0, 10**6).map(str),
    "end": st.integers(0, 10**6).map(str),
    "tune": st.sampled_from(["-12", "+3", "0.5"]),
    "trigger": st.sampled_from(["attack", "release", "release_key", "legato"]),
    "pitch_keycenter": st.sampled_from(["sample", "60"]),
    "sw_hikey": st.just("24"),
    "loop_mode": st.sampled_from(["no_loop", "loop_sustain"]),
    "off_mode": st.just("normal"),
    "amp_velcurve_64": st.just("1"),
}


@settings(derandomize=True, database=None, deadline=None)
@given(st.fixed_dictionaries(VALUES), st.permutations(list(VALUES)), st.randoms())
def test_the_space_between_opcodes_does_not_matter(tmp_path_factory, values, order, random):
    spaces = ["", "", "", " ", "\t", "\r\n"]
    text = "".join(f"{name}={values[name]}{random.choice(spaces)}" for name in order)
    (path := tmp_path_factory.mktemp("glued") / "a.sfz").write_text(f"<region>{text}")
    assert read_regions(path, OPCODES) == [{n: v for n, v in values.items() if n in OPCODES}]


def test_thousands_of_includes_each_see_their_own_definitions(listed, tmp_path):
    (tmp_path / "key.txt").write_text("<region> sample=Samples/loud.wav lokey=$K hikey=$K")
    keys = "".join(f'#define $K {key}\n#include "key.txt"\n' for key in range(21, 109))
    (tmp_path / "keys.txt").write_text(keys)
    (entry,) = listed('#include "KEYS.txt"\n' * 100)
    assert (entry.columns["lokey"], entry.columns["hikey"]) == ("21", "108")
    assert len(read_regions(tmp_path / "reed.sfz", OPCODES)) == 8800


@pytest.mark.parametrize(
    ("files", "copies", "cause"), [(40, 1, "more than 32 deep"), (20, 2, "200,000 includes")]
)
def test_includes_past_the_limits(listed, tmp_path, files, copies, cause):
    for number in range(files):
        (tmp_path / f"{number}.txt").write_text(f'#include "{number + 1}.txt"' * copies)
    (tmp_path / f"{files}.txt").touch()
    with pytest.raises(fmopt.InputError, match=cause):
        listed('#include "0.txt"')


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<group> key=60", "holds no sound files"),
        ("<region> sample=a.wav key=high", "region 1: .* must be a key"),
        ("<region> sample=a.wav key=60 tune=1,5", "tune must be a number"),
        ("<region> sample=a.wav key=200", "not 0 to 127"),
        ('#include "reed.sfz"', "includes itself"),
        ('#include "absent.sfz"', "not a file"),
        ("<region>" * 50_001, "more than 50,000 regions"),
        ("#define $A x\n" + "#define $A $A$A$A$A\n" * 20, "limit of 64 MB"),
    ],
    ids=range(8),
)
def test_faults_are_named(listed, text, cause):
    with pytest.raises(fmopt.InputError, match=cause):
        listed(text)


def test_shuffled_text_never_crashes(listed):
    random, outcomes = np.random.default_rng(0), set()
    words = [*PLAIN.split(), "\n", "=", "\0", "/*", "offset=9", "end=-1", "#define $X", "$X", "<"]
    for _ in range(150):
        try:
            outcomes.add(bool(listed(" ".join(random.choice(words, 14)))))
        except fmopt.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_one_note_commands_point_to_the_others(listed, tmp_path):
    listed(PLAIN)
    with pytest.raises(fmopt.InputError, match="shared=true"):
        fmopt.analyze(tmp_path / "reed.sfz")
