"""What a voice needs in Furnace, which reads no LFO from an instrument's file.

Furnace starts the OPM's LFO at full depth, with a saw that is held at its full attenuation. An
operator with tremolo is then at least 23 dB down, for as long as no effect starts the LFO. It
starts the OPN2's LFO on, at its slowest rate.
"""

from dataclasses import replace
from typing import get_args

from fmopt.synths.chips.laws import QUIETEST, Wave
from fmopt.synths.chips.registers import key_bits
from fmopt.synths.chips.voice import Channel, ChipVoice

# The numbers of Furnace's effects.
OPN2_LFO, OPM_NOISE, OPM_RATE, OPM_WAVE, OPM_AMD, OPM_PMD = 0x10, 0x10, 0x17, 0x18, 0x1E, 0x1F
OPERATOR_TREMOLO, OPERATOR_MASK, PMS, AMS = 0x50, 0x60, 0x62, 0x63


def at_full_level(voice: ChipVoice) -> ChipVoice:
    """Return the voice without the sensitivity to tremolo that would turn it down in Furnace."""
    if voice.chip != "opm":
        return voice
    channels = tuple(
        replace(c, amplitude_sensitivity=0) if any(o.tremolo for o in c.operators) else c
        for c in voice.channels
    )
    return replace(voice, channels=channels)


def effects(voice: ChipVoice, channel: Channel, format: str) -> str:
    """Return the effects that restore a channel, once Furnace has loaded it as `at_full_level`.

    They are in hexadecimal, as they are typed beside the first note.

    Args:
        voice: The whole voice, on the chip that the format is for.
        channel: One of its channels.
        format: `tfi`, `dmp` or `opm`.
    """
    lfo, pairs = voice.lfo, []
    has_vibrato, has_tremolo = voice.vibrato_cents(channel) > 0, voice.tremolo_octaves(channel) > 0
    if voice.chip == "opn2":
        if has_vibrato or has_tremolo:
            pairs.append((OPN2_LFO, 0x10 | lfo.rate))
        elif format == "dmp" and not lfo.pitch_depth and _follows_lfo(channel):
            pairs.append((OPN2_LFO, 0))
    elif has_vibrato or has_tremolo:
        # A rate of 0 would stop the LFO.
        pairs += [(OPM_RATE, max(lfo.rate, 1)), (OPM_WAVE, get_args(Wave).index(lfo.wave))]
        pairs += [(OPM_AMD, lfo.amplitude_depth), (OPM_PMD, lfo.pitch_depth)]
    pairs += [(PMS, channel.pitch_sensitivity)] * (has_vibrato and format == "tfi")
    if has_tremolo and (format == "tfi" or voice.chip == "opm"):
        pairs.append((AMS, channel.amplitude_sensitivity))
    if has_tremolo and format == "tfi":
        numbers = [n for n, operator in enumerate(channel.operators, start=1) if operator.tremolo]
        pairs += [(OPERATOR_TREMOLO, number << 4 | 1) for number in numbers]
    # A preset silences an operator that no key starts. A bank has switches, which Furnace ignores.
    if format == "opm" and any(not o.keyed and o.total_level < QUIETEST for o in channel.operators):
        pairs.append((OPERATOR_MASK, key_bits(channel)))
    if channel.noise_rate is not None:
        pairs.append((OPM_NOISE, channel.noise_rate + 1))
    return " ".join(f"{effect:02X}{value:02X}" for effect, value in pairs)


def _follows_lfo(channel: Channel) -> bool:
    """Whether an LFO that is on would change the channel's sound."""
    has_tremolo = channel.amplitude_sensitivity and any(o.tremolo for o in channel.operators)
    return bool(channel.pitch_sensitivity or has_tremolo)
