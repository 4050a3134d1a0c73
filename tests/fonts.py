"""SoundFonts built byte by byte from the specification, without the code under test."""

import io
import struct
from dataclasses import dataclass

import numpy as np
import soundfile

GENERATORS = {
    **{"start": 0, "end": 1, "start_coarse": 4, "end_coarse": 12, "pan": 17, "instrument": 41},
    **{"keys": 43, "velocities": 44, "keynum": 46, "attenuation": 48, "coarse": 51, "fine": 52},
    **{"sample": 53, "scale": 56, "root": 58},
}
MONO, RIGHT, LEFT, ROM = 1, 2, 4, 0x8001


@dataclass
class Sound:
    name: str
    samples: np.ndarray
    rate: int = 8000
    key: int = 57
    cents: int = 0
    type: int = MONO
    link: int = 0


def font_bytes(sounds, instruments, presets=None, *, bits=16, version=None):
    """`instruments` are lists of zones, and `presets` are (name, bank, program, zones).

    A zone maps generators' names to their amounts. `bits="ogg"` makes an SF3 file.
    """
    if presets is None:
        presets = [("Reed", 0, 0, [{"instrument": 0}])]
    version = version or {16: (2, 1), 24: (2, 4), "ogg": (3, 1)}[bits]
    words, low_bytes, headers = b"", b"", b""
    for sound in sounds:
        if bits == "ogg":
            soundfile.write(ogg := io.BytesIO(), sound.samples, sound.rate, format="OGG")
            start, words = len(words), words + ogg.getvalue()
            end, kind = len(words), sound.type | 0x10
        else:
            start, kind = len(words) // 2, sound.type
            end = start + len(sound.samples)
            whole = np.round(np.pad(sound.samples, (0, 46)) * 2**23).astype("<i4")
            words += (whole >> 8).astype("<i2").tobytes()
            low_bytes += (whole & 0xFF).astype("u1").tobytes()
        fields = start, end, start, end, sound.rate, sound.key, sound.cents, sound.link, kind
        headers += struct.pack("<20s5IBb2H", sound.name.encode("cp1252"), *fields)

    preset_bags, preset_tables = _tables(b"p", [zones for *_, zones in presets])
    instrument_bags, instrument_tables = _tables(b"i", instruments)
    preset_headers = b"".join(
        struct.pack("<20s3H12x", name.encode(), program, bank, bag)
        for (name, bank, program, _), bag in zip(
            [*presets, ("EOP", 0, 0, [])], preset_bags, strict=True
        )
    )
    instrument_headers = b"".join(struct.pack("<20sH", b"Inst", bag) for bag in instrument_bags)
    # MuseScore's SF3 files leave out the byte that pads a chunk of odd size.
    padded = bits != "ogg"
    sound_chunks = _chunk(b"smpl", words, padded) + _chunk(b"sm24", low_bytes) * (bits == 24)
    tables = _chunk(b"phdr", preset_headers) + preset_tables
    tables += _chunk(b"inst", instrument_headers) + instrument_tables
    tables += _chunk(b"shdr", headers + struct.pack("<46s", b"EOS"))
    info = _chunk(b"ifil", struct.pack("<2H", *version)) + _chunk(b"isng", b"EMU8000\0")
    lists = b"INFO" + info + _chunk(b"INAM", b"Test\0\0"), b"sdta" + sound_chunks, b"pdta" + tables
    return _chunk(b"RIFF", b"sfbk" + b"".join(_chunk(b"LIST", each, padded) for each in lists))


def _tables(letter, owners):
    """Return each owner's first bag, and the chunks of bags, modulators and generators."""
    firsts, bags, generators = [0], [], []
    for zones in owners:
        for zone in zones:
            bags.append(struct.pack("<2H", len(generators), 0))
            for name, amount in zone.items():
                layout = "<H2B" if isinstance(amount, tuple) else "<Hh"
                generators.append(struct.pack(layout, GENERATORS[name], *np.ravel(amount)))
        firsts.append(len(bags))
    bags.append(struct.pack("<2H", len(generators), 0))
    tables = {b"bag": b"".join(bags), b"mod": bytes(10), b"gen": b"".join(generators) + bytes(4)}
    return firsts, b"".join(_chunk(letter + name, body) for name, body in tables.items())


def _chunk(name, body, padded=True):
    return name + struct.pack("<I", len(body)) + body + bytes(padded and len(body) % 2)
