"""Reading voices from `.syx` and MIDI files, in the states in which people have them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any

from fmopt.errors import InputError
from fmopt.file_kinds import describe_file
from fmopt.files import read_bytes
from fmopt.synths.dx7.algorithms import OPERATORS
from fmopt.synths.dx7.layout import CODES, NAME_LENGTH, PACKED_BYTES, SETTINGS, SINGLE_BYTES
from fmopt.synths.dx7.sysex import BANK_VOICES
from fmopt.synths.dx7.voice import Lfo, Operator, PitchEnvelope, Voice
from fmopt.synths.reading import MAX_MB, NamedVoice, Reading, Remark, warn_of

DX7_SUFFIXES = (".syx", ".dx7")
# Data without a header is taken for voices if fewer than this share of its values are too high.
MAX_DAMAGED_SHARE = 0.05
# Yamaha on any channel, the format, and a byte count, which some librarians get wrong.
_HEADER = re.compile(rb"\xf0\x43[\x00-\x0f](?:(\x09)[\x00-\x7f]{2}|\x00\x01\x1b)")
# What may follow voices that have no header: a dump's checksum and end, and padding.
_ENDING = re.compile(rb"(?:[\x00-\x7f]\xf7?|\xf7)?[\0\r\n\x1a]*")
_MIDI_FILE = re.compile(rb"MThd|RIFF....RMID", re.DOTALL)
# A MIDI file's variable-length number, an event that starts a message of Yamaha's, and the delay
# and event that continue one. An event of F7 may also hold a whole message.
_NUMBER = rb"[\x80-\xff]{0,3}[\x00-\x7f]"
_DUMP_EVENT = re.compile(rb"([\xf0\xf7])(%b)(?=\xf0?\x43[\x00-\x0f][\x00\x09])" % _NUMBER)
_NEXT_PACKET = re.compile(rb"%b(\xf7)(%b)" % (_NUMBER, _NUMBER))
_FIELDS = [(setting.byte, setting.shift, setting.mask) for setting in SETTINGS]
_HIGHEST = [len(CODES[setting.name]) - 1 for setting in SETTINGS]


def read_voices(path: Path) -> list[NamedVoice[Voice]]:
    """Return the named voices of all banks and single dumps in a file, and warn of any damage."""
    voices, remarks = parse_dx7_file(path, read_bytes(path, max_mb=MAX_MB))
    warn_of(path, remarks)
    return voices


def parse_dx7_file(path: Path, data: bytes) -> Reading[Voice]:
    """Return what is in the file `path`, whose contents are `data`."""
    try:
        voices, faults = parse_voices(data)
    except InputError as error:
        # The suffix of a file that should hold these voices would only mislead.
        other = describe_file(data, None if path.suffix.lower() in DX7_SUFFIXES else path)
        reason = f"it is {other}" if other and not has_dx7_dump(data) else error
        raise InputError(f"{path} holds no DX7 voices: {reason}") from None
    return Reading(voices, [Remark(fault) for fault in faults])


def has_dx7_dump(data: bytes) -> bool:
    """Whether `data` is a MIDI file or system-exclusive messages, with a dump of voices."""
    return bool(_HEADER.search(_messages(data))) and (
        data.startswith(b"\xf0") or bool(_MIDI_FILE.match(data))
    )


def parse_voices(data: bytes) -> tuple[list[NamedVoice[Voice]], list[str]]:
    """Return the named voices in `data`, and what was wrong with it."""
    faults: list[str] = []
    messages = _messages(data)
    has_header = _HEADER.search(messages)
    records = list(_dumped(messages, faults)) if has_header else _bare(data)
    if not records:
        raise InputError("its dump ends before the first voice does")
    codes = [_codes(record) for record in records]
    if not has_header and _damaged_share(codes) > MAX_DAMAGED_SHARE:
        raise InputError("it has no header, and its values are not those of voices")
    if too_high := _count_too_high(codes):
        faults.append(f"{too_high} values are out of range, and are read as the highest allowed")
    voices = [
        NamedVoice(_name(record), _voice(list(map(min, row, _HIGHEST))))
        for record, row in zip(records, codes, strict=True)
    ]
    return voices, list(dict.fromkeys(faults))


def _messages(data: bytes) -> bytes:
    """Return the dumps of a MIDI file as they would be sent, and any other file as it is.

    The events are searched for, and not decoded in turn, so that a damaged track hides no dump.
    """
    if not _MIDI_FILE.match(data):
        return data
    sent, at = bytearray(), 0
    while event := _DUMP_EVENT.search(data, at):
        sent += b"\xf0" * (event[1] == b"\xf0")
        # A long message may come in packets, of which only the last ends with F7.
        while event:
            length = reduce(lambda value, byte: value << 7 | byte & 0x7F, event[2], 0)
            at = event.end() + length
            sent += data[event.end() : at]
            event = None if sent.endswith(b"\xf7") else _NEXT_PACKET.match(data, at)
    return bytes(sent)


def _dumped(data: bytes, faults: list[str]) -> Iterator[bytes]:
    """Yield each voice's bytes, and skip other messages."""
    headers = list(_HEADER.finditer(data))
    for header, limit in zip(headers, [*(h.start() for h in headers[1:]), len(data)], strict=True):
        size, count = (PACKED_BYTES, BANK_VOICES) if header[1] else (SINGLE_BYTES, 1)
        body, length = data[header.end() : limit], size * count
        if b"\xf7" not in body[length : length + 2]:
            body = body.partition(b"\xf7")[0]
        if len(body) < length:
            faults.append("a dump is cut short, and only its whole voices are read")
        elif sum(body[: length + 1]) % 128:
            faults.append("a checksum is wrong, so a voice may be damaged")
        yield from _split(body[:length], size)


def _bare(data: bytes) -> list[bytes]:
    """Return the voices of a file with no header, in the layout that suits its values best."""
    if data.startswith(b"\xf0") or _MIDI_FILE.match(data):
        raise InputError("its messages are for another instrument, or are not voice dumps")
    layouts = []
    # Editors keep a byte for the operators' switches after an unpacked voice.
    for size in (PACKED_BYTES, SINGLE_BYTES, SINGLE_BYTES + 1):
        if len(data) >= size and _ENDING.fullmatch(data, len(data) - len(data) % size):
            layouts.append([record[:SINGLE_BYTES] for record in _split(data, size)])
    if not layouts:
        raise InputError(f"it has no header, and {len(data)} bytes are not whole voices")
    return min(layouts, key=lambda each: _damaged_share(list(map(_codes, each[:BANK_VOICES]))))


def _count_too_high(codes: list[list[int]]) -> int:
    return sum(code > top for row in codes for code, top in zip(row, _HIGHEST, strict=True))


def _damaged_share(codes: list[list[int]]) -> float:
    return _count_too_high(codes) / (len(codes) * len(SETTINGS))


def _split(body: bytes, size: int) -> Iterator[bytes]:
    return (body[start : start + size] for start in range(0, len(body) - size + 1, size))


def _codes(record: bytes) -> list[int]:
    if len(record) == SINGLE_BYTES:
        return [byte & 0x7F for byte in record[: len(SETTINGS)]]
    return [record[byte] >> shift & mask for byte, shift, mask in _FIELDS]


def _name(record: bytes) -> str:
    codes = (byte & 0x7F for byte in record[-NAME_LENGTH:])
    return "".join(chr(code) if 32 <= code <= 125 else " " for code in codes)


def _voice(codes: list[int]) -> Voice:
    parts: dict[int | str, dict[str, Any]] = defaultdict(dict)
    for setting, code in zip(SETTINGS, codes, strict=True):
        parts[setting.part][setting.name] = CODES[setting.name][code]
    return Voice(
        operators=tuple(Operator(**parts[index]) for index in range(OPERATORS)),
        pitch_envelope=PitchEnvelope(**parts["pitch_envelope"]),
        lfo=Lfo(**parts["lfo"]),
        **parts["voice"],
    )
