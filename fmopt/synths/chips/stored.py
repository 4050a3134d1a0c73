"""From the numbers and names that the chips' files store to a voice."""

from collections.abc import Sequence
from typing import Any

from fmopt.files import decode_text
from fmopt.synths.chips.laws import REGISTER_ORDER, ChipName
from fmopt.synths.chips.voice import Channel, ChipOperator, ChipVoice
from fmopt.synths.reading import Remark

# A channel's or an operator's stored numbers, by the names of its fields.
Settings = dict[str, int]

MAX_VOICES, MAX_NAME_LENGTH = 4096, 200
NOT_OURS = "not an FM instrument for the OPN2 or OPM"
# Trackers store a detune with this added. Their eighth code is the register's minus zero.
NO_DETUNE, MINUS_ZERO = 3, 7
# Each number fills its bits, so the highest is also the mask.
HIGHEST = {
    **dict.fromkeys(("amplitude_sensitivity", "second_detune", "key_scaling"), 3),
    **dict.fromkeys(("algorithm", "feedback", "pitch_sensitivity", "detune"), 7),
    **dict.fromkeys(("multiple", "sustain_level", "release_rate", "ssg"), 15),
    **dict.fromkeys(("attack_rate", "decay_rate", "sustain_rate"), 31),
    "total_level": 127,
}


def sensitivities(byte: int) -> Settings:
    """Return the settings in the OPN2's register for the LFO. Its top bits are the panning."""
    return {"amplitude_sensitivity": byte >> 4 & 3, "pitch_sensitivity": byte & 7}


def packed_operator(data: bytes) -> Settings:
    """Return the settings in seven bytes that are laid out as an OPN2 operator's registers."""
    return {
        "detune": data[0] >> 4 & 7,
        "multiple": data[0] & 15,
        "total_level": data[1] & 127,
        "key_scaling": data[2] >> 6,
        "attack_rate": data[2] & 31,
        "tremolo": data[3] >> 7,
        "decay_rate": data[3] & 31,
        "sustain_rate": data[4] & 31,
        "sustain_level": data[5] >> 4,
        "release_rate": data[5] & 15,
        "ssg": data[6] & 15,
    }


def count_stray_bits(rows: Sequence[Settings]) -> int:
    """Count the values that have a bit for which the chip has no place."""
    return sum(value > HIGHEST.get(name, value) for row in rows for name, value in row.items())


def stored_voice(chip: ChipName, rows: Sequence[Settings], remarks: list[Remark]) -> ChipVoice:
    """Return a voice of one channel. Stray bits are dropped, as a chip drops them.

    Args:
        chip: The chip that the file is for.
        rows: The channel's settings, and then the operators' in the order of the registers, with
            the trackers' code for a detune.
        remarks: Gains one if bits were dropped.
    """
    if stray := count_stray_bits(rows):
        values = "1 value" if stray == 1 else f"{stray} values"
        remarks.append(Remark(f"stray high bits in {values} are ignored, as on the chip"))
    channel, *slots = map(_masked, rows)
    operators = []
    for own in (slots[slot] for slot in REGISTER_ORDER):
        own["detune"] = 0 if own["detune"] == MINUS_ZERO else own["detune"] - NO_DETUNE
        # Editors keep what only the other chip has.
        own["ssg" if chip == "opm" else "second_detune"] = 0
        operators.append(ChipOperator(**own))
    return ChipVoice(chip, (Channel(operators=tuple(operators), **channel),))


def _masked(row: Settings) -> dict[str, Any]:
    """Keep each number's own bits. The rest are switches."""
    return {name: n & HIGHEST[name] if name in HIGHEST else bool(n) for name, n in row.items()}


def guessed_text(data: bytes) -> str:
    """Decode Unicode, or else Shift JIS or Windows-1252. Only names depend on this guess."""
    if (text := decode_text(data)) is not None:
        return text
    try:
        japanese = data.decode("cp932")
    except UnicodeDecodeError:
        japanese = ""
    has_kana = any("\u3040" <= c <= "\u30ff" for c in japanese)
    return japanese if has_kana else data.decode("cp1252", "replace")


def stored_name(data: bytes) -> str:
    """Return a name that ends at a zero byte, or with `data`."""
    return tidy_name(guessed_text(data.partition(b"\0")[0]))


def tidy_name(name: str) -> str:
    """Return a name on one line, with nothing that a terminal would obey."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())[:MAX_NAME_LENGTH]
