"""The instruments (OPNI) and banks (WOPN) of libOPNMIDI, which hold the OPN2's own registers."""

import struct
from dataclasses import replace

from fmopt.errors import InputError
from fmopt.synths.chips.laws import FULL_DEPTH, OPERATORS
from fmopt.synths.chips.registers import detune_of
from fmopt.synths.chips.stored import (
    MAX_VOICES,
    NO_DETUNE,
    packed_operator,
    sensitivities,
    stored_name,
    stored_voice,
)
from fmopt.synths.chips.voice import ChipLfo, ChipVoice
from fmopt.synths.reading import NamedVoice, Remark

# The second of each pair is followed by a version. The first means version 1.
OPNI_MAGICS, WOPN_MAGICS = (b"WOPN2-INST\0", b"WOPN2-IN2T\0"), (b"WOPN2-BANK\0", b"WOPN2-B2NK\0")
NEWEST_VERSION, PROGRAMS, LFO_ON = 2, 128, 8
# A name, a key offset, a drum's key, the channel's two registers, and each operator's seven.
_ENTRY = struct.Struct(">32shBBB" + "7s" * OPERATORS)
# From version 2, each set of programs has a name and a number, and each entry two durations.
SET_HEADER_BYTES, DURATION_BYTES = 34, 4


def parse_opni(data: bytes, remarks: list[Remark]) -> NamedVoice[ChipVoice]:
    """Return an instrument's voice, whose name may be empty."""
    _, body = _versioned(data, OPNI_MAGICS, "an OPNI")
    if len(body) < 1 + _ENTRY.size:
        raise InputError("it is cut short")
    name, voice, played = _entry(body[1:], is_drum=bool(body[0]))
    remarks += [Remark(f"the voice {played}")] * bool(played)
    return NamedVoice(name, voice)


def parse_wopn(data: bytes, remarks: list[Remark]) -> list[NamedVoice[ChipVoice]]:
    """Return a bank's melodic voices and then its drums, without the blank places."""
    version, body = _versioned(data, WOPN_MAGICS, "a WOPN")
    if len(body) < 5:
        raise InputError("it is cut short")
    melodic, drums, register = struct.unpack_from(">HHB", body)
    lfo = ChipLfo(register & 7, "triangle", FULL_DEPTH, FULL_DEPTH) if register & LFO_ON else None
    start = 5 + SET_HEADER_BYTES * (melodic + drums) * (version > 1)
    size = _ENTRY.size + DURATION_BYTES * (version > 1)
    voices: list[NamedVoice[ChipVoice]] = []
    for place in range(PROGRAMS * (melodic + drums)):
        at, is_drum = start + size * place, place >= PROGRAMS * melodic
        entry = body[at : at + size]
        if len(entry) < _ENTRY.size:
            remarks.append(Remark("the bank is cut short, and only its whole voices are read"))
            break
        # An operator with an attack rate of 0 never sounds.
        if not any(registers[2] & 31 for registers in _ENTRY.unpack_from(entry)[-OPERATORS:]):
            continue
        if len(voices) == MAX_VOICES:
            raise InputError(f"it has more than the limit of {MAX_VOICES} voices")
        name, voice, played = _entry(entry, is_drum=is_drum)
        name = name or f"{'Drum' if is_drum else 'Program'} {place % PROGRAMS}"
        if played:
            remarks.append(Remark(f"{name!r} {played}", len(voices)))
        voices.append(NamedVoice(name, replace(voice, lfo=lfo or ChipLfo())))
    if not voices:
        raise InputError("it is cut short" if remarks else "all of its places are blank")
    return voices


def _versioned(data: bytes, magics: tuple[bytes, bytes], title: str) -> tuple[int, bytes]:
    """Return the format's version, and what follows it."""
    if not data.startswith(magics):
        raise InputError(f"it does not start as {title} file does")
    body = data[len(magics[0]) :]
    if data.startswith(magics[0]):
        return 1, body
    if (version := int.from_bytes(body[:2], "little")) > NEWEST_VERSION:
        raise InputError(f"it has version {version}, and fmopt reads up to {NEWEST_VERSION}")
    return version, body[2:]


def _entry(data: bytes, *, is_drum: bool) -> tuple[str, ChipVoice, str]:
    """Return the name, the voice, and how a MIDI player would change its key, if it would."""
    name, offset, drum_key, wiring, depths, *registers = _ENTRY.unpack_from(data)
    channel = {"algorithm": wiring & 7, "feedback": wiring >> 3 & 7} | sensitivities(depths)
    operators = list(map(packed_operator, registers))
    for own in operators:
        own["detune"] = detune_of(own["detune"]) + NO_DETUNE
    if is_drum and drum_key:
        played = f"is a drum that is meant for note={(drum_key & 127) + offset}"
    else:
        played = f"has a key offset of {offset:+d} semitones, which is left out" * bool(offset)
    return stored_name(name), stored_voice("opn2", [channel, *operators], []), played
