"""Writing Yamaha's two dumps: a bank of 32 packed voices, and a single voice."""

import unicodedata
from collections.abc import Sequence
from typing import Any

from fmopt.synths.dx7.algorithms import OPERATORS
from fmopt.synths.dx7.layout import CODES, NAME_LENGTH, PACKED_BYTES, SETTINGS, Field
from fmopt.synths.dx7.voice import Operator, Voice
from fmopt.synths.names import without_audio_suffix

BANK_VOICES = 32
BANK_CAUTION = "sending a bank to a DX7 replaces all 32 voices in its memory"
# Yamaha, channel 0, the format, and how many bytes are to come.
_BANK_HEADER, _SINGLE_HEADER = bytes.fromhex("f04300092000"), bytes.fromhex("f0430000011b")
_INITIAL = Voice(1, (Operator(output=99), *[Operator()] * (OPERATORS - 1)))


def bank(voices: Sequence[tuple[str, Voice]]) -> bytes:
    """Return the 4,104 bytes for up to 32 named voices. Spare slots hold a plain sine."""
    assert len(voices) <= BANK_VOICES
    spare = [("INIT VOICE", _INITIAL)] * (BANK_VOICES - len(voices))
    return _dump(_BANK_HEADER, b"".join(_packed(*named) for named in [*voices, *spare]))


def single(name: str, voice: Voice) -> bytes:
    """Return the 163 bytes that load a voice into the edit buffer, and leave the memory alone."""
    return _dump(_SINGLE_HEADER, bytes(_code(voice, each) for each in SETTINGS) + _name(name))


def display_name(name: str) -> str:
    """Return up to ten characters that the display shows as they are.

    A long name keeps its last word if that is short, since it often tells the note. One of
    exactly ten such characters, as a bank holds it, stays as it is.
    """
    if (stem := without_audio_suffix(name)) != name:
        name = stem
    elif len(name) == NAME_LENGTH and all(" " <= c <= "}" for c in name):
        return name
    letters = unicodedata.normalize("NFKD", name.replace("♯", "#").replace("♭", "b"))
    # The display has a yen sign and an arrow where ASCII has these two.
    shown = (c if " " <= c <= "}" and c not in "\\_" else " " for c in letters if not _is_accent(c))
    *first, last = "".join(shown).upper().split() or ["FMOPT"]
    if first and len(last) <= 4:
        return f"{' '.join(first)[: NAME_LENGTH - 1 - len(last)].rstrip()} {last}"
    return " ".join([*first, last])[:NAME_LENGTH].rstrip()


def _is_accent(character: str) -> bool:
    return unicodedata.combining(character) > 0


def _dump(header: bytes, body: bytes) -> bytes:
    return header + body + bytes([-sum(body) & 0x7F, 0xF7])


def _packed(name: str, voice: Voice) -> bytes:
    packed = bytearray(PACKED_BYTES - NAME_LENGTH)
    for setting in SETTINGS:
        packed[setting.byte] |= _code(voice, setting) << setting.shift
    return bytes(packed) + _name(name)


def _code(voice: Voice, setting: Field) -> int:
    part: Any = voice
    if isinstance(setting.part, int):
        part = voice.operators[setting.part]
    elif setting.part != "voice":
        part = getattr(voice, setting.part)
    return CODES[setting.name].index(getattr(part, setting.name))


def _name(name: str) -> bytes:
    return display_name(name).ljust(NAME_LENGTH).encode("ascii")
