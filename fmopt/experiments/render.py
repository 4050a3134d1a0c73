"""`fmopt render`: a patch, played."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from fmopt.audio.midi import read_song
from fmopt.audio.recording import MAX_SECONDS, MIN_SECONDS
from fmopt.audio.write import float_wav
from fmopt.checks import Between, Checked
from fmopt.errors import InputError
from fmopt.experiments.folder import Destination
from fmopt.files import PathName
from fmopt.notes import key_hz, note_to_hz
from fmopt.patch.banks import read_bank, voice_patch
from fmopt.patch.base import Playable
from fmopt.patch.file import load_patch
from fmopt.patch.perform import NotePlayer
from fmopt.patch.song import play_song
from fmopt.patch.velocity import MAX_VELOCITY
from fmopt.synths.library import has_voice_files, is_voice_file
from fmopt.synths.reading import NamedVoice

PATCH_FILE = "patch.json"

Source = Playable | NamedVoice[Any] | PathName
Depth = Annotated[float, Between(0, 10)]


@dataclass(frozen=True)
class _Playing(Checked):
    note: str | Annotated[int, Between(0, 127)] | None
    f0: Annotated[float, Between(8, 20_000)] | None
    seconds: Annotated[float, Between(MIN_SECONDS, MAX_SECONDS)] | None
    velocity: Annotated[int, Between(1, MAX_VELOCITY)] | None
    vibrato: Depth
    tremolo: Depth

    @property
    def f0_hz(self) -> float | None:
        if self.note is None:
            return self.f0
        if self.f0 is not None:
            raise InputError("give note= or f0=, not both")
        return note_to_hz(self.note) if isinstance(self.note, str) else key_hz(self.note)


def render(
    patch: Source,
    *,
    voice: int | str | None = None,
    note: str | int | None = None,
    f0: float | None = None,
    seconds: float | None = None,
    velocity: int | None = None,
    vibrato: float = 1,
    tremolo: float = 1,
    midi: PathName | None = None,
    out: PathName | None = None,
    overwrite: bool = False,
) -> NDArray[np.float32]:
    """Return the sound of a patch, a patch file, a run's folder or a voice, at its rate.

    A voice is one from `load_voices`, or a file or folder that it reads. What is not given stays as
    it was recorded.

    Args:
        voice: Which of a bank's voices: its number from 1, or its name.
        note: A name such as `"C#4"`, or a MIDI note number.
        f0: The pitch in Hz, in place of `note`.
        seconds: The length, from the start of the attack to the end of the release.
        velocity: From 1 to 127. A patch of one note has its recorded level at 100.
        vibrato: A factor on the vibrato's depth; 0 removes it.
        tremolo: The same for the tremolo.
        midi: A MIDI file to play, in place of one note.
        out: A WAV file to write it to. Without it nothing is written.
        overwrite: Whether to replace a file that is there.

    Raises:
        InputError: If the patch, the MIDI file, a value or `out` cannot be used.
    """
    how = _Playing(*map(plain, (note, f0, seconds, velocity, vibrato, tremolo)))
    f0_hz = how.f0_hz
    if midi is not None and (f0_hz, how.seconds, how.velocity) != (None, None, None):
        raise InputError("midi= gives the notes, so leave out note=, f0=, seconds= and velocity=")
    destination = wav_destination(out, overwrite=overwrite)
    loaded = patch_from(patch, voice)
    if f0_hz and f0_hz >= loaded.sample_rate_hz / 2:
        raise InputError(
            f"{f0_hz:.0f} Hz is too high for a patch at {loaded.sample_rate_hz} Hz; choose a "
            f"note below {loaded.sample_rate_hz / 2:g} Hz"
        )
    if midi is not None:
        audio = play_song(loaded, read_song(Path(midi)), vibrato=how.vibrato, tremolo=how.tremolo)
    else:
        key = NotePlayer(loaded, f0_hz, how.velocity, how.vibrato, how.tremolo)
        audio = key.as_recorded() if how.seconds is None else key.lasting(how.seconds)
    if destination:
        destination.write({destination.names[0]: float_wav(audio, loaded.sample_rate_hz)})
    return audio


def patch_from(source: Source, voice: int | str | None = None) -> Playable:
    """Return a patch itself, the one in a file or in a run's folder, or a bank's `voice`."""
    first, *others = patches_from(source, voice)
    if others:
        raise InputError(
            f"{source} holds several voices; choose one with voice=, by its name or by its "
            f"number from 1 to {len(others) + 1}"
        )
    return first


def patches_from(source: Source, voice: int | str | None = None) -> Sequence[Playable]:
    """Return the one patch of `source`, or all the voices of a bank or folder, or its `voice`."""
    if isinstance(source, str | os.PathLike) and _holds_voices(Path(source)):
        return read_bank(Path(source), plain(voice))
    if voice is not None:
        raise InputError("voice= chooses from a bank, such as a .syx file; leave it out")
    if isinstance(source, Playable):
        return [source]
    if isinstance(source, NamedVoice):
        return [voice_patch(source)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"give a patch or its path, not a {type(source).__name__}")
    return [load_patch(Path(source, PATCH_FILE) if os.path.isdir(source) else source)]  # noqa: PTH112


def _holds_voices(path: Path) -> bool:
    """A run's folder stands for its patch, though it may hold that as voice files too."""
    if not os.path.isdir(path):  # noqa: PTH112
        return is_voice_file(path)
    if os.path.lexists(path / PATCH_FILE):
        return False
    if not has_voice_files(path):
        raise InputError(f"cannot read {path}: it holds no {PATCH_FILE}, and no files of voices")
    return True


def wav_destination(out: PathName | None, *, overwrite: bool) -> Destination | None:
    """Return the checked destination of one WAV file, or None if nothing is to be written."""
    path = None if out is None else Path(out)
    if path is not None and path.suffix.lower() != ".wav":
        raise InputError(f"out={path} must name a .wav file")
    return Destination.of(path.parent, (path.name,), overwrite=overwrite) if path else None


def plain(value: Any) -> Any:
    """Return one of NumPy's scalars as Python's, and anything else as it is."""
    return value.item() if isinstance(value, np.generic) else value
