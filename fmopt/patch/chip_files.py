"""The files of a chip's voice, and what each format leaves out."""

from collections.abc import Sequence

from fmopt.files import numbered_names
from fmopt.patch.chip import ChipPatch
from fmopt.synths.chips.furnace import at_full_level, effects
from fmopt.synths.chips.opm_text import BANK_VOICES, BankEntry, opm_bank
from fmopt.synths.chips.presets import dmp, tfi
from fmopt.synths.chips.vgm import vgm
from fmopt.synths.chips.voice import ChipVoice
from fmopt.synths.names import without_audio_suffix


def presets(patch: ChipPatch, format: str) -> list[bytes]:
    """Return a `tfi` or `dmp` file for each channel."""
    voice = at_full_level(_voice_in(patch, format))
    return [tfi(c) if format == "tfi" else dmp(c, voice.chip) for c in voice.channels]


def text_banks(patches: Sequence[ChipPatch], format: str = "opm") -> list[bytes]:
    """Return OPM banks with an instrument for each channel of each patch.

    With the format `opm`, a tremolo is left to comments, so that any reader plays the voice at its
    level. With `vopm` it is switched on, for readers that follow the bank's LFO.
    """
    entries = []
    for patch in patches:
        whole = _voice_in(patch, format)
        written = whole if format == "vopm" else at_full_level(whole)
        for name, own, channel in zip(
            channel_names(patch), whole.channels, written.channels, strict=True
        ):
            typed = effects(whole, own, format) if format == "opm" else ""
            kept_ams = own.amplitude_sensitivity - channel.amplitude_sensitivity
            comment = typed and f"Effects for Furnace: {typed}"
            entries.append(BankEntry(name, whole.lfo, channel, comment, kept_ams))
    firsts = range(0, len(entries), BANK_VOICES)
    return [opm_bank(entries[first : first + BANK_VOICES]).encode("ascii") for first in firsts]


def channel_names(patch: ChipPatch) -> list[str]:
    """Return the name of each channel's instrument."""
    stem, count = without_audio_suffix(patch.name), len(patch.voice.channels)
    return [stem + f" {number}" * (count > 1) for number in range(1, count + 1)]


def furnace_effects(patch: ChipPatch, format: str) -> list[str]:
    """Return the effects that each channel's `tfi`, `dmp` or `opm` instrument needs in Furnace."""
    voice = _voice_in(patch, format)
    return [effects(voice, channel, format) for channel in voice.channels]


def tremolo_is_off(patch: ChipPatch, format: str) -> bool:
    """Whether a sensitivity to tremolo is written as 0, for the sake of the level in Furnace."""
    voice = _voice_in(patch, format)
    return format in ("dmp", "opm") and at_full_level(voice) != voice


def _voice_in(patch: ChipPatch, format: str) -> ChipVoice:
    """Return the voice on the chip that the format is for."""
    if format in ("opm", "vopm"):
        return patch.voice.on("opm")
    return patch.voice.on("opn2") if format == "tfi" else patch.voice


def note_log(patch: ChipPatch) -> bytes:
    """Return the VGM file that plays the matched note."""
    seconds = patch.n_samples / patch.sample_rate_hz
    return vgm(patch.voice, patch.key, min(patch.onset_seconds, seconds), seconds, patch.name)


def left_out(patch: ChipPatch, format: str) -> list[str]:
    """Name what the voice uses and the format cannot hold."""
    voice = patch.voice
    if format == "tfi":
        return ["LFO"] * voice.has_lfo + voice.lacking_on("opn2")
    if format == "dmp":
        noisy = any(channel.noise_rate is not None for channel in voice.channels)
        return ["LFO's rate and depth"] * voice.has_lfo + ["noise"] * noisy
    return voice.lacking_on("opm") if format in ("opm", "vopm") else []


def run_file_names(chip: str, channels: int) -> tuple[str, ...]:
    """Return the names of a run's files, in the formats that its own chip uses."""
    own = numbered_names("voice.tfi", channels) if chip == "opn2" else ["voice.opm"]
    return (*own, *numbered_names("voice.dmp", channels), "voice.vgm")


def run_files(patch: ChipPatch) -> dict[str, bytes]:
    """Return those files."""
    own = presets(patch, "tfi") if patch.voice.chip == "opn2" else text_banks([patch])
    names = run_file_names(patch.voice.chip, len(patch.voice.channels))
    return dict(zip(names, [*own, *presets(patch, "dmp"), note_log(patch)], strict=True))
