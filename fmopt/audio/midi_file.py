"""The channel messages of a standard MIDI file, in seconds.

Mido decodes the messages, but not the tracks: it drops the delay before a meta event that it does
not know, refuses escape events and impossible keys, and has no clock for SMPTE files.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import mido

from fmopt.errors import FmoptWarning, InputError

SYSEX, ESCAPE, META = 0xF0, 0xF7, 0xFF
END_OF_TRACK, TEMPO = 0x2F, 0x51
DEFAULT_BEAT_S = 0.5
MAX_DATA = 127
# How many data bytes follow a system message's status, where any do.
SYSTEM_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}

TimedMessage = tuple[float, Any]


class DamagedMidiError(Exception):
    """The bytes break the format. The message says how."""


def is_midi(data: bytes) -> bool:
    """Whether the bytes begin as a standard MIDI file does, alone or in a RIFF wrapper."""
    return _unwrapped(data).startswith(b"MThd")


def timed_messages(data: bytes) -> tuple[list[TimedMessage], float]:
    """Return all tracks' channel messages in order of time, and the time of the last event.

    A data byte over 127 is read as 127, with a warning.
    """
    if not is_midi(data):
        raise InputError("it is not a MIDI file; export the song as a standard MIDI file (.mid)")
    header, *tracks = _known_chunks(_unwrapped(data))
    layout, division = int.from_bytes(header[:2]), int.from_bytes(header[4:6], signed=True)
    if layout == 2 and len(tracks) > 1:
        raise InputError("it is of type 2, whose tracks are separate songs; save it as type 0 or 1")
    frames, per_frame = -(division >> 8), division & 0xFF
    ticks_per_unit = division if division >= 0 else {29: 29.97}.get(frames, frames) * per_frame
    if len(header) < 6 or not ticks_per_unit or layout > 2:
        raise DamagedMidiError("its header is not valid")

    events = sorted((event for track in tracks for event in _events(track)), key=lambda e: e[0])
    unit_s, now_s, last_tick = DEFAULT_BEAT_S if division > 0 else 1, 0.0, 0
    messages, too_large = [], 0
    for tick, status, body in events:
        now_s, last_tick = now_s + (tick - last_tick) * unit_s / ticks_per_unit, tick
        if status < SYSEX:
            too_large += sum(byte > MAX_DATA for byte in body)
            values = (min(byte, MAX_DATA) for byte in body)
            messages.append((now_s, mido.Message.from_bytes([status, *values])))
        elif status == META and body[0] == TEMPO and division > 0:
            unit_s = int.from_bytes(body[1:4]) / 1e6
            if not unit_s or len(body) < 4:
                raise DamagedMidiError("a tempo is zero or cut short")
    if too_large:
        message = (
            f"the MIDI file has values over {MAX_DATA} ({too_large} of them), which are read as "
            f"{MAX_DATA}"
        )
        warnings.warn(message, FmoptWarning, stacklevel=2)
    return messages, now_s


def _unwrapped(data: bytes) -> bytes:
    is_wrapped = data.startswith(b"RIFF") and data[8:12] == b"RMID"
    return data[max(data.find(b"MThd"), 0) :] if is_wrapped else data


def _known_chunks(data: bytes) -> Iterator[bytes]:
    """Yield the header and its tracks. The standard lets other chunks lie between them."""
    at, left = 0, 1 + int.from_bytes(data[10:12])
    while left:
        end = at + 8 + int.from_bytes(data[at + 4 : at + 8])
        if end > len(data):
            raise DamagedMidiError("it is cut short")
        if at == 0 or data[at : at + 4] == b"MTrk":
            left -= 1
            yield data[at + 8 : end]
        at = end


def _events(track: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield each event's tick, status and data. A meta event's data starts with its type."""
    at = tick = running = 0

    def take(count: int) -> bytes:
        nonlocal at
        if (at := at + count) > len(track):
            raise DamagedMidiError("an event is cut short")
        return track[at - count : at]

    def number() -> int:
        value = 0
        for _ in range(4):
            byte = take(1)[0]
            value = value << 7 | byte & 0x7F
            if byte < 0x80:
                return value
        raise DamagedMidiError("a number never ends")

    while at < len(track):
        tick += number()
        status = take(1)[0]
        if status < 0x80:
            status, at = running, at - 1
        if status == META:
            body = take(1) + take(number())
        elif status in (SYSEX, ESCAPE):
            body = take(number())
        elif status > SYSEX:
            body = take(SYSTEM_BYTES.get(status, 0))
        else:
            running, body = status, take(1 if 0xC0 <= status < 0xE0 else 2)
            if not status:
                raise DamagedMidiError("an event is not valid")
        yield tick, status, body
        if status == META and body[0] == END_OF_TRACK:
            return
