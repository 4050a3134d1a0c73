import csv
import io
import random

import pytest

import fmopt
from fmopt.audio.collection import list_notes
from fmopt.audio.naming import read_name
from fmopt.report.tables import csv_of_rows


@pytest.mark.parametrize(
    ("stem", "expected"),
    [
        ("Violin.arco.ff.sulG.Gb3.stereo", ("violin", "F#3", "ff")),
        ("Guitar.mf.sulG.C4B4.mono_10", ("guitar", "", "mf")),
        ("Vn-ord-C#5-ff-3c-N", ("violin", "C#5", "ff")),
        ("BTb-ord-F#1-pp-N-T12u", ("tuba", "F#1", "pp")),
        ("synth_lead_synthetic_004-039-025", ("synth_lead", "D#2", "25")),
        ("french-horn_As4_15_mezzo-forte_normal", ("frenchhorn", "A#4", "mf")),
        ("bassoon_As1", ("bassoon", "A#1", "")),
        ("killer_bass_c4_vl3", ("", "C4", "")),
        ("arco_c2_f_up", ("", "C2", "f")),
        ("take 12", ("", "", "")),
    ],
)
def test_names(stem, expected):
    assert tuple(read_name(stem).values()) == expected


def test_folders_and_globs_pass_over_what_is_not_a_note(tmp_path):
    top = tmp_path / "notes [1]"
    names = ["b.WAV", "sub/a.flac", ".DS_Store", "._b.WAV", "notes.txt", "__MACOSX/c.wav"]
    for name in [*names, "out/sweep.json", "out/resynth.wav"]:
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).touch()
    (top / "sub/circle").symlink_to(top)
    assert [entry.columns["file"] for entry in list_notes([top])] == ["b.WAV", "sub/a.flac"]
    assert [entry.path.name for entry in list_notes([tmp_path / "*/*.WAV", top / "b.WAV"])] == [
        "b.WAV"
    ]


CLEAN = "file,instrument,gain\nsub/flûte.wav,flûte,0.5\nb.wav,horn,-2\n"


def rows_of(tmp_path, data):
    (tmp_path / "sub").mkdir(exist_ok=True)
    (tmp_path / "sub/flûte.wav").touch()
    (tmp_path / "list.csv").write_bytes(data)
    return [(entry.path, entry.columns) for entry in list_notes([tmp_path / "list.csv"])]


@pytest.mark.filterwarnings("ignore:.*is not valid UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace("0.5", "0,5"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("0.5", '"0,5"'),
        CLEAN.replace("file,instrument,gain", " PATH , Instrument,GAIN,,"),
        "My notes, 2026,,\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace("/", "\\"),
    ],
)
def test_manifests_as_spreadsheets_save_them(tmp_path, text, encoding):
    expected = [
        (
            tmp_path / file,
            {"file": file, "instrument": name, "gain": gain, "note": "", "dynamic": ""},
        )
        for file, name, gain in (("sub/flûte.wav", "flûte", "0.5"), ("b.wav", "horn", "-2"))
    ]
    assert rows_of(tmp_path, text.encode(encoding)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,note\na.wav,A4", "no column named 'file'"),
        ("file,gain\na.wav,0,5", "line 2: a value has no column name"),
        ("file,x,X\na.wav,1,2", "two columns named 'x'"),
        ("file,x\n,1", "line 2: the row names no file"),
        ('file,x\na.wav,"1\nb.wav,2\n', "never closed"),
        ("file\n", "no sound files"),
    ],
)
def test_a_bad_manifest_names_its_fault(tmp_path, text, cause):
    with pytest.raises(fmopt.InputError, match=cause):
        rows_of(tmp_path, text.encode())


def test_any_cell_survives_a_manifest_and_cannot_run_as_a_formula(tmp_path):
    dice = random.Random(0)
    cells = ["".join(dice.choices('=+-@a,;"\t é', k=6)) + "x" for _ in range(300)]
    for delimiter in ",;\t":
        buffer = io.StringIO()
        csv.writer(buffer, delimiter=delimiter).writerows(
            [("file", "x"), *((f"{n}.wav", c) for n, c in enumerate(cells))]
        )
        assert [row["x"] for _, row in rows_of(tmp_path, buffer.getvalue().encode())] == [
            c.strip() for c in cells
        ]
        written = csv.reader(
            io.StringIO(csv_of_rows([{"x": cell} for cell in cells])), delimiter=delimiter
        )
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for row in written for cell in row)


def test_a_stray_byte_does_not_garble_the_other_names(tmp_path):
    with pytest.warns(fmopt.FmoptWarning, match="read as utf-8"):
        rows = rows_of(tmp_path, CLEAN.encode().replace(b"horn", b"h\xf6rn"))
    assert [row["instrument"] for _, row in rows] == ["flûte", "h\ufffdrn"]
