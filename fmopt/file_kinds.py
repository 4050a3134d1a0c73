"""Telling what a file is, so that a reader which cannot use it can say so."""

import re
from pathlib import PurePath

_VOICES = "; render, export and fmopt.load_voices read it"
_RECORDING = "a sound file; fmopt fit finds a patch for it"
_CHIP_VOICE = f"a voice for a four-operator chip{_VOICES}"
_OPM_BANK = f"a bank of OPM voices{_VOICES}"
_OPL = "an OPL (AdLib) instrument or bank, which fmopt does not play"
_TRACKER_SONG = "a tracker's song; save its instruments from the tracker as .fui or .dmp files"
_OTHER_SAMPLER = "a sampler's instrument that fmopt does not read; convert it to SF2 or SFZ"
_PACKED_FONT = "a packed SoundFont; unpack it to SF2"
_SPREADSHEET = "a spreadsheet; export it as CSV"
_COLLECTION = "; fit it with shared=true, or sweep it"

# By how a file starts. The first match counts.
_SIGNATURES = {
    rb"(\xf0.*?)?\xf0\x43[\x00-\x0f](\x09|\x00\x01\x1b)": f"a dump of DX7 voices{_VOICES}",
    rb"\xf0\x43[\x00-\x0f][\x03\x04]": (
        "a dump for a four-operator Yamaha such as the DX21, DX100 or TX81Z, which fmopt does not "
        "play"
    ),
    rb"\xf0[\x00-\x7f]": "a system-exclusive dump for another instrument, or of other data",
    rb"MThd\0.*\xf0.{1,3}\x43[\x00-\x0f](\x09\x20\0|\0\x01\x1b)": (
        "a MIDI file that holds DX7 voices; render plays them"
    ),
    rb"MThd\0|RIFF....RMID": "a MIDI file; render plays a song that is given as midi=",
    rb"FINS.[\0-\x03]|-Furnace instr\.-": f"a Furnace instrument{_VOICES}",
    rb"WOPN2-(INST|IN2T)\0": _CHIP_VOICE,
    rb"WOPN2-(BANK|B2NK)\0": f"a bank of OPN2 voices{_VOICES}",
    rb"//MiOPMdrv": _OPM_BANK,
    rb"WOPL3-|(SBI|IBK|2OP|4OP)\x1a|..ADLIB-": _OPL,
    rb"-Furnace module-|\.DelekDefleMask\.": _TRACKER_SONG,
    rb"-Furnace waveta-": "a Furnace wavetable, which fmopt does not read",
    rb"Vgm .{3}\0": "a VGM log of a song, which fmopt does not read",
    rb"RIFF....sfbk": "a SoundFont; fmopt sweep fits its samples",
    rb"(RIF[FX]|RF64|BW64)....WAVE|FORM....AIF[FC]|fLaC|OggS\0|ID3[\2-\4]|caff\0": _RECORDING,
    rb".{26}sfArk.*\0": _PACKED_FONT,
    rb"RIFF....DLS ": _OTHER_SAMPLER,
    rb"Extended Module:|IMPM.*\0|.{44}SCRM.*\0": "a tracker's song; export its samples as WAV",
    rb"PK\x03\x04.*(xl/|opendocument\.spreadsheet)": _SPREADSHEET,
    rb"PK\x03\x04|\x1f\x8b|7z\xbc\xaf|Rar!\x1a": "an archive; unpack it first",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"%PDF-": "a PDF document",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\x00\x05\x16\x07": "the metadata that macOS keeps beside a file; use the file without ._",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
    rb"(?i)\s*<(!doctype html|html)": "a web page; download the file itself",
    rb"\{\\rtf": "a rich text document; save it as plain text",
    rb'(\xef\xbb\xbf)?\s*\{\s*"': "JSON; if that is a patch, render plays it",
}
# For formats that have no signature, or that are usually compressed.
_SUFFIXES = {
    **dict.fromkeys((".syx", ".dx7"), f"a file of DX7 voices{_VOICES}"),
    **dict.fromkeys((".tfi", ".vgi", ".dmp"), _CHIP_VOICE),
    ".opm": _OPM_BANK,
    **dict.fromkeys((".fur", ".dmf"), _TRACKER_SONG),
    **dict.fromkeys(
        (".y12", ".gyb", ".ff", ".bti", ".eif", ".tyi"),
        "a chip's voice in a format that fmopt does not read; convert it to TFI or OPNI",
    ),
    **dict.fromkeys((".mp3", ".m4a", ".aac", ".webm", ".w64"), _RECORDING),
    **dict.fromkeys((".sfark", ".sfpack"), _PACKED_FONT),
    **dict.fromkeys((".gig", ".nki", ".exs", ".dspreset"), _OTHER_SAMPLER),
    **dict.fromkeys((".xls", ".xlsx", ".ods", ".numbers"), _SPREADSHEET),
    **dict.fromkeys((".csv", ".tsv"), f"a CSV manifest{_COLLECTION}"),
    ".sfz": f"an SFZ instrument{_COLLECTION}",
    ".csd": "a Csound file, which fmopt writes but does not read",
}
# Text has no control characters but for white space, escape, and the end-of-file mark of DOS.
CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def describe_file(data: bytes, path: PurePath | None = None) -> str | None:
    """Return what a file is and what reads it, to follow "it is", or None if that is unknown.

    Args:
        data: The file's contents.
        path: If it is given, its suffix decides for a file that has no signature.
    """
    for signature, description in _SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            return description
    return _SUFFIXES.get(path.suffix.lower()) if path else None


def is_binary(text: str) -> bool:
    """Whether decoded contents have characters that no editor would have saved."""
    return CONTROLS.search(text.rstrip("\0")) is not None
