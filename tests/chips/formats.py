"""Other programs' voice files, built byte by byte from their specifications."""

import struct

from fmopt.synths.chips.voice import Channel, ChipOperator, ChipVoice

# Every operator differs from the others, so that a wrong order shows.
CHANNEL = Channel(
    4,
    (
        ChipOperator(30, 2, -3, 0, 31, 10, 2, 5, 7, 0, True, 8),
        ChipOperator(0, 1, 3, 0, 28, 8, 3, 3, 8, 1),
        ChipOperator(100, 4, -1, 0, 30, 12, 1, 4, 6, 2, True),
        ChipOperator(4, 15, 0, 0, 25, 9, 4, 2, 9, 3, False, 10),
    ),
    feedback=6,
    pitch_sensitivity=5,
    amplitude_sensitivity=2,
)
VOICE = ChipVoice("opn2", (CHANNEL,))


def slots(channel):
    return [channel.operators[number - 1] for number in (1, 3, 2, 4)]


def registers(o, detune):
    return [
        detune << 4 | o.multiple,
        o.total_level,
        o.key_scaling << 6 | o.attack_rate,
        o.tremolo << 7 | o.decay_rate,
        o.sustain_rate,
        o.sustain_level << 4 | o.release_rate,
        o.ssg,
    ]


def vgi(c):
    data = [c.algorithm, c.feedback, c.amplitude_sensitivity << 4 | c.pitch_sensitivity]
    for o in slots(c):
        data += [o.multiple, o.detune + 3, o.total_level, o.key_scaling, o.attack_rate]
        data += [o.tremolo << 7 | o.decay_rate, o.sustain_rate, o.release_rate, o.sustain_level]
        data.append(o.ssg)
    return bytes(data)


def dmp(c, *header):
    data = [*header, c.feedback, c.algorithm, c.amplitude_sensitivity]
    for o in slots(c):
        data += [o.multiple, o.total_level, o.attack_rate, o.decay_rate, o.sustain_level]
        data += [o.release_rate, o.tremolo, o.key_scaling, o.detune + 3, o.sustain_rate, o.ssg]
    return bytes(data)


def feature(code, data):
    return code + struct.pack("<H", len(data)) + data


def new_fui(c, version=181, kind=1, name="Épée", block=0, more=b""):
    switches = sum(o.keyed << 4 + slot for slot, o in enumerate(slots(c)))
    # The bits that only other chips use are all set.
    data = [switches | 4, c.algorithm << 4 | c.feedback]
    data += [0xE0 | c.amplitude_sensitivity << 3 | c.pitch_sensitivity, 0xFF]
    data += [block] * (version >= 224)
    for o in slots(c):
        others = 0x80, 0x80, 0x20, 0x60, 0xE0, 0, 0xF0
        data += [a | b for a, b in zip(registers(o, o.detune + 3), others, strict=True)]
        data.append(0xE7 | o.second_detune << 3)
    features = feature(b"NA", name.encode() + b"\0") + feature(b"FM", bytes(data))
    return b"FINS" + struct.pack("<HH", version, kind) + features + more


def old_header(version):
    """With pointers to two wavetables, so that the instrument does not follow at once."""
    return b"-Furnace instr.-" + struct.pack("<HHIHHI2I", version, 0, 40, 2, 0, 0, 9, 9)


def old_fui(c, version=100, kind=1, macro=None):
    """`macro` is the place of one that has a step. All that is not a length is filled with ones."""
    data = b"INST" + struct.pack("<IHBB", 0, version, kind, 0) + "Épée".encode() + b"\0"
    data += bytes(
        [c.algorithm, c.feedback, c.pitch_sensitivity, c.amplitude_sensitivity, 2, 0, 0, 0]
    )
    for o in slots(c):
        row = [o.tremolo, o.attack_rate, o.decay_rate, o.multiple, o.release_rate, o.sustain_level]
        row += [o.total_level, o.second_detune, o.key_scaling, o.detune + 3, o.sustain_rate, o.ssg]
        data += bytes([*row, *[1] * 8, o.keyed and version >= 114, *[0] * 11])
    places = iter(range(1000))

    def lengths(count):
        return b"".join(struct.pack("<I", next(places) == macro) for _ in range(count))

    ones, count = b"\xff", 8 if version >= 17 else 4
    data += ones * (4 + 24 + 16) + lengths(count) + ones * (4 * count + 4)
    if version >= 29:
        data += lengths(4) + ones * (16 + 12)
        data += b"".join(lengths(12) + ones * (48 + 12) for _ in range(4))
    data += ones * 240 * (version >= 44)
    if version >= 61:
        data += b"".join(lengths(8) + ones * (32 + 32 + 8) for _ in range(4))
    data += ones * (8 * (version >= 63) + 721 * (version >= 67) + 8 * (version >= 73))
    if version >= 76:
        data += lengths(8) + ones * (32 + 32 + 8)
    return old_header(version) + data


def entry(c, name="Épée", offset=0, key=0):
    data = name.encode().ljust(32, b"\0") + struct.pack(">hB", offset, key)
    data += bytes(
        [c.feedback << 3 | c.algorithm, c.amplitude_sensitivity << 4 | c.pitch_sensitivity]
    )
    codes = {0: 0, 1: 1, 2: 2, 3: 3, -1: 5, -2: 6, -3: 7}
    return data + b"".join(bytes(registers(o, codes[o.detune])) for o in slots(c))


def wopn(entries, version=2, lfo=0):
    """Two melodic sets and one of drums. `entries` are by their places."""
    data = b"WOPN2-B2NK\0\2\0" if version == 2 else b"WOPN2-BANK\0"
    data += bytes([0, 2, 0, 1, lfo]) + b"set".ljust(34, b"\0") * 3 * (version == 2)
    durations = b"\1\2\3\4" * (version == 2)
    return data + b"".join(entries.get(place, bytes(65)) + durations for place in range(384))
