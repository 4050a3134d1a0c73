"""`fmopt export`: patches in the formats of other instruments."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, starmap
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from fmopt.errors import FmoptWarning, InputError
from fmopt.experiments.export_files import Contents, PendingFiles
from fmopt.experiments.folder import safe_stem
from fmopt.experiments.render import Source, patch_from, patches_from
from fmopt.experiments.sweeps.store import MANIFEST, read_table
from fmopt.exporters.csound import csd
from fmopt.exporters.dx7 import banks, single_voice
from fmopt.exporters.sfz import sfz_files, sfz_names
from fmopt.files import PathName, numbered_names
from fmopt.notes import nearest_note
from fmopt.patch.base import Playable
from fmopt.patch.chip import ChipPatch
from fmopt.patch.chip_files import (
    channel_names,
    furnace_effects,
    left_out,
    note_log,
    presets,
    text_banks,
    tremolo_is_off,
)
from fmopt.patch.dx7 import VoicePatch
from fmopt.report.tables import csv_of_rows
from fmopt.synths.chips.opm_text import NAME_LENGTH, bank_name
from fmopt.synths.dx7.sysex import BANK_VOICES, display_name
from fmopt.synths.names import without_audio_suffix
from fmopt.synths.reading import REMARKS_SHOWN, first_few

SUFFIXES = {"csound": ".csd", "sfz": ".sfz", "dx7": ".syx", "dx7_single": ".syx"}
SUFFIXES |= {"tfi": ".tfi", "dmp": ".dmp", "opm": ".opm", "vopm": ".opm", "vgm": ".vgm"}

SFZ_STEP = 3

P = TypeVar("P", bound=Playable)
_SYNTHESISERS: dict[type, tuple[str, str]] = {
    VoicePatch: ("a DX7 voice, which has six operators with four-stage envelopes", "model=dx7"),
    ChipPatch: ("a four-operator chip's voice", "model=opn2 or model=opm"),
}


class _Item(NamedTuple):
    """A patch, and more cells for its row of a listing: for one from a sweep, its job's."""

    patch: Playable
    job: dict[str, Any]

    def listed(self) -> dict[str, Any]:
        own = {"file": self.patch.name, "model": self.patch.model}
        shown = ("file", "seed", "settings", "error", "run_dir", "furnace_effects")
        job = {key: self.job[key] for key in shown if key in self.job}
        return own | {"note": nearest_note(self.patch.f0_hz)} | job


def export(
    *sources: Source,
    format: str | None = None,
    voice: int | str | None = None,
    step: int = SFZ_STEP,
    out: PathName | None = None,
    overwrite: bool = False,
) -> Mapping[str, Contents]:
    """Return the contents of the exported files, by name.

    `out` is checked before anything is rendered, and gets all of the files or none. Over 64 MB of
    them are not kept in memory: the result then reads each from `out` when it is asked for.

    Args:
        sources: Patches, patch files, the folders of runs or sweeps, voices from `load_voices`, or
            the files and folders that it reads.
        format: `csound` for a `.csd` of each patch; `sfz` for a sampled instrument; `dx7` for banks
            of 32 voices, which replace a DX7's whole memory, or `dx7_single` for a dump of each
            voice, which does not; `tfi`, `dmp`, `opm` or `vgm` for a four-operator chip's voice, or
            `vopm` for an OPM bank with its tremolo on. It can be left to the suffix of `out`.
        voice: Only this one of a bank's voices: its number from 1, or its name.
        step: For `sfz`, the semitones between two samples.
        out: A file with the format's suffix, or a folder. Without it nothing is written.
        overwrite: Whether to replace files that are there.

    Raises:
        InputError: If a source cannot be read, or the format cannot express it.
    """
    path = None if out is None else Path(out)
    named = next((f for f, s in SUFFIXES.items() if path and path.suffix.lower() == s), None)
    format = named if format is None else format
    if format not in list(SUFFIXES):
        given = "" if format is None else f", not {format!r}"
        *others, last = SUFFIXES
        raise InputError(f"export needs format={', '.join(others)} or {last}{given}")
    if named and SUFFIXES[named] != SUFFIXES[format]:
        raise InputError(f"format={format} needs out= to be a {SUFFIXES[format]} file or a folder")
    if type(step) is not int or not 1 <= step <= 24 or (step != SFZ_STEP and format != "sfz"):
        raise InputError(f"step= is for format=sfz, from 1 to 24 semitones, and not {step!r:.20}")
    if not sources:
        raise InputError("export needs a patch, a file of voices, or a folder")
    items = [item for source in sources for item in _items(source, voice)]
    name = path.name if path and named else None
    files = _as_sfz(items, name, step) if format == "sfz" else _WRITERS[format](items, name)
    if path is None:
        return files.in_memory()
    return files.written(path.parent if named else path, overwrite=overwrite)


def _items(source: Source, voice: int | str | None) -> Iterator[_Item]:
    if not isinstance(source, str | os.PathLike) or not _is_sweep(Path(source)):
        yield from (_Item(patch, {}) for patch in patches_from(source, voice))
        return
    if voice is not None:
        raise InputError("voice= chooses from a bank, such as a .syx file; leave it out")
    try:
        jobs = [row["cells"] for row in read_table(Path(source))]
        done = [(job, Path(source, job["run_dir"])) for job in jobs if job["status"] == "ok"]
    except (KeyError, TypeError):
        raise InputError(f"{Path(source, MANIFEST)} is damaged; run the sweep again") from None
    if not done:
        raise InputError(f"{source} has no finished jobs; run the sweep again to finish it")
    if len(done) < len(jobs):
        message = f"{len(jobs) - len(done)} of the sweep's jobs failed, and are left out"
        warnings.warn(message, FmoptWarning, stacklevel=3)
    yield from (_Item(patch_from(folder / "patch.json"), job) for job, folder in done)


def _is_sweep(folder: Path) -> bool:
    return os.path.isfile(folder / MANIFEST)


def _as_csound(items: list[_Item], name: str | None) -> PendingFiles:
    return _one_each(items, (csd(item.patch) for item in items), name, Path("patch.csd"))


def _as_sfz(items: list[_Item], name: str | None, step: int) -> PendingFiles:
    names, listing = _named(items, name, Path("patch.sfz"))
    each = [(item.patch, file, step) for item, file in zip(items, names, strict=True)]
    return PendingFiles(
        [*chain.from_iterable(starmap(sfz_names, each)), *listing],
        chain(chain.from_iterable(starmap(sfz_files, each)), listing.items()),
    )


def _one_each(
    items: list[_Item], contents: Iterable[Contents], name: str | None, usual: Path
) -> PendingFiles:
    names, listing = _named(items, name, usual)
    files = chain(zip(names, contents, strict=True), listing.items())
    return PendingFiles([*names, *listing], files)


def _named(items: list[_Item], name: str | None, usual: Path) -> tuple[list[str], dict[str, str]]:
    """Return one file's name, `name` or else the `usual` one, or several with their listing."""
    if len(items) == 1:
        return [name or usual.name], {}
    suffix = usual.suffix
    if name:
        raise InputError(
            f"each of the {len(items)} patches needs a {suffix}; give a folder as out="
        )
    stems = (safe_stem(without_audio_suffix(item.patch.name)) for item in items)
    names = [f"{number:03d}-{stem}{suffix}" for number, stem in enumerate(stems, start=1)]
    rows = [{suffix[1:]: file} | item.listed() for file, item in zip(names, items, strict=True)]
    return names, {"patches.csv": csv_of_rows(rows)}


def _as_single_voices(items: list[_Item], name: str | None) -> PendingFiles:
    voices = _voices(items, VoicePatch)
    dumps = (single_voice(voice) for voice, _ in voices)
    return _one_each([item for _, item in voices], dumps, name, Path("voice.syx"))


def _voices(items: list[_Item], kind: type[P]) -> list[tuple[P, _Item]]:
    voices = [(item.patch, item) for item in items if isinstance(item.patch, kind)]
    title, models = _SYNTHESISERS[kind]
    if not voices:
        raise InputError(
            f"a {items[0].patch.model!r:.60} patch cannot become {title}; fit the recording, or "
            f"the sound that render gives, again with {models}"
        )
    if len(voices) < len(items):
        message = f"{len(items) - len(voices)} patches are not of {models}, and are left out"
        warnings.warn(message, FmoptWarning, stacklevel=4)
    return voices


def _for_chips(format: str, items: list[_Item], name: str | None) -> PendingFiles:
    voices, usual = _voices(items, ChipPatch), Path("voice" + SUFFIXES[format])
    patches = [patch for patch, _ in voices]
    for caution in _chip_cautions(patches, format):
        warnings.warn(caution, FmoptWarning, stacklevel=3)
    if format == "vgm":
        return _one_each([item for _, item in voices], map(note_log, patches), name, usual)
    if format in ("opm", "vopm"):
        return _numbered(text_banks(patches, format), name or usual.name)
    if len(patches) == 1:
        return _numbered(presets(patches[0], format), name or usual.name)
    channels = [
        _Item(patch, item.job | ({"furnace_effects": effects} if effects else {}))
        for patch, item in voices
        for effects in furnace_effects(patch, format)
    ]
    return _one_each(channels, (data for p in patches for data in presets(p, format)), name, usual)


def _chip_cautions(patches: list[ChipPatch], format: str) -> Iterator[str]:
    """Say what the files lack, and how to get it back."""
    if lost := dict.fromkeys(each for patch in patches for each in left_out(patch, format)):
        remedy = "; model.lfo=false fits without one" * any("LFO" in each for each in lost)
        yield f"{format.upper()} cannot hold the {' or '.join(lost)}{remedy}"
    names = [name for patch in patches for name in channel_names(patch)]
    if format in ("opm", "vopm") and (
        changed := [f"{name!r} is {bank_name(name)!r}" for name in names if bank_name(name) != name]
    ):
        yield f"a name in OPM text has {NAME_LENGTH} ASCII characters, so {first_few(changed)}"
    if any(tremolo_is_off(patch, format) for patch in patches):
        remedy = "; for VOPM, format=vopm leaves it on" * (format == "opm")
        yield (
            "the tremolo is written as off (AMS 0), since Furnace would hold its operators at "
            f"least 23 dB down{remedy}"
        )
    if format in ("tfi", "dmp", "opm"):
        typed = zip(names, (e for p in patches for e in furnace_effects(p, format)), strict=True)
        if listed := [f"{effects} for {name!r}" for name, effects in typed if effects]:
            place = "the bank's comments" if format == "opm" else "patches.csv"
            rest = f", in {place}" * (len(listed) > REMARKS_SHOWN)
            yield (
                "for the same sound in Furnace, enter these effects beside the first note: "
                f"{first_few(listed)}{rest}"
            )


def _numbered(contents: list[bytes], name: str) -> PendingFiles:
    return PendingFiles.of(dict(zip(numbered_names(name, len(contents)), contents, strict=True)))


def _as_banks(items: list[_Item], name: str | None) -> PendingFiles:
    voices, name = _voices(items, VoicePatch), name or "bank.syx"
    packed, first = banks([voice for voice, _ in voices]), Path(name)
    if len(items) == 1 and not items[0].job:
        return _numbered(packed, name)
    names = numbered_names(name, len(packed))
    files: dict[str, Contents] = dict(zip(names, packed, strict=True))
    rows = [
        {"bank": names[at // BANK_VOICES], "slot": at % BANK_VOICES + 1}
        | {"voice": display_name(voice.name), **item.listed(), **voice.playing}
        for at, (voice, item) in enumerate(voices)
    ]
    return PendingFiles.of(files | {f"{first.stem}.csv": csv_of_rows(rows)})


_WRITERS: dict[str, Callable[[list[_Item], str | None], PendingFiles]] = {
    "csound": _as_csound,
    "dx7": _as_banks,
    "dx7_single": _as_single_voices,
    **{format: partial(_for_chips, format) for format in ("tfi", "dmp", "opm", "vopm", "vgm")},
}
