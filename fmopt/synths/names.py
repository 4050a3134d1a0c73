"""A patch's name, for files and banks."""

from fmopt.audio.collection import AUDIO_SUFFIXES


def without_audio_suffix(name: str) -> str:
    """Return `oboe` for `oboe.wav`. A name is no path, so `E.Piano` and `Bass/Gtr` stay whole."""
    stem, dot, suffix = name.rpartition(".")
    return stem if stem and dot + suffix.lower() in AUDIO_SUFFIXES else name
