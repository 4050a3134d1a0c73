"""Synthesisers' own voices as patches."""

from pathlib import Path
from typing import Any

from fmopt.errors import InputError
from fmopt.patch.chip import chip_patch
from fmopt.patch.dx7 import dx7_patch
from fmopt.patch.voice import SynthPatch
from fmopt.synths.chips.voice import ChipVoice
from fmopt.synths.dx7.voice import Voice
from fmopt.synths.library import chosen_voices
from fmopt.synths.reading import NamedVoice


def read_bank(path: Path, voice: int | str | None = None) -> list[SynthPatch[Any]]:
    """Return a file's or a folder's voices, or only the one with this number, from 1, or name."""
    return [voice_patch(named) for named in chosen_voices(path, voice)]


def voice_patch(named: NamedVoice[Any]) -> SynthPatch[Any]:
    """Return a voice, ready to play on middle C."""
    name, voice = named
    if isinstance(voice, Voice):
        return dx7_patch(name, voice)
    if isinstance(voice, ChipVoice):
        return chip_patch(name, voice)
    raise InputError(f"give a DX7's or a chip's voice, not a {type(voice).__name__}")
