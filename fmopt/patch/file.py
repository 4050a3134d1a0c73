"""`patch.json`. A patch is data: reading one never imports or runs anything that it names."""

from pathlib import Path
from typing import TypeVar, cast

from fmopt.errors import InputError
from fmopt.file_kinds import describe_file
from fmopt.files import PathName, read_text, write_atomically
from fmopt.patch import fields
from fmopt.patch.base import Playable, read_header
from fmopt.patch.baselines import (
    AdditivePatch,
    GranularPatch,
    ModalPatch,
    SourceFilterPatch,
    VowelPatch,
    WaveshapingPatch,
    WavetablePatch,
)
from fmopt.patch.chip import ChipPatch
from fmopt.patch.dx7 import VoicePatch
from fmopt.patch.instrument import Instrument
from fmopt.patch.modulation import remodulated
from fmopt.patch.patch import Patch
from fmopt.patch.vibrato import scales_in

P = TypeVar("P", bound=Playable)

FORMAT_VERSION = 3
MAX_MB = 64
_CLASSES: tuple[type[Playable], ...] = (
    Patch,
    VoicePatch,
    ChipPatch,
    Instrument,
    AdditivePatch,
    WavetablePatch,
    WaveshapingPatch,
    SourceFilterPatch,
    ModalPatch,
    VowelPatch,
    GranularPatch,
)
KINDS = {each.kind: each for each in _CLASSES}


def load_patch(path: PathName) -> Playable:
    """Read a patch file. For a synthesiser's own file, use `load_voices`."""
    text = read_text(Path(path), max_mb=MAX_MB)
    if not text.lstrip().startswith("{") and (
        description := describe_file(text[:64].encode(), Path(path))
    ):
        raise InputError(f"{path} is not a patch: it is {description}")
    with fields.errors_prefixed(f"{path} cannot be played"):
        return from_json(text)


def save_patch(patch: Playable, path: PathName) -> None:
    """Write a patch file, replacing any that is there."""
    write_atomically(Path(path), to_json(patch))


def to_json(patch: Playable) -> str:
    """Return the file's text, in the earliest version that can hold the patch."""
    plain = isinstance(patch, Patch) and not (patch.vibrato or patch.noise)
    later = {"format_version": patch.format_version, "kind": patch.kind}
    version = {"format_version": 1} if plain and patch.format_version == 2 else later
    header = {**patch.header, "f0_hz": fields.rounded(patch.f0_hz)}
    return fields.layout({**version, **header, **patch.document()}) + "\n"


def from_json(text: str) -> Playable:
    """Return the patch in `text`, or say what is wrong with it."""
    document = fields.versioned(fields.parsed(text), FORMAT_VERSION)
    kind = fields.field(document, "kind", str) if "kind" in document else Patch.kind
    if kind not in KINDS:
        raise InputError(f"its kind {kind!r:.60} is not one of {', '.join(KINDS)}")
    patch = KINDS[kind].from_document(read_header(document), document)
    if isinstance(patch, Patch) and patch.vibrato:
        return remodulated(patch, **scales_in(document["vibrato"]))
    return patch


def as_stored(patch: P) -> P:
    """Return the patch as its file holds it, so that what is measured is what others will hear."""
    return cast(P, from_json(to_json(patch)))
