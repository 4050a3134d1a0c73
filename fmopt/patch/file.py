"""`patch.json`. A patch is data: reading one never imports or runs anything that it names."""

from pathlib import Path
from typing import Any, TypeVar, cast

from fmopt.audio.recording import MAX_RATE_HZ, MAX_SECONDS, MIN_RATE_HZ
from fmopt.errors import InputError
from fmopt.files import PathName, check_format_version, read_text, write_atomically
from fmopt.patch import fields
from fmopt.patch.base import Header, Playable
from fmopt.patch.baselines import AdditivePatch, SourceFilterPatch, WaveshapingPatch, WavetablePatch
from fmopt.patch.dx7 import VoicePatch
from fmopt.patch.instrument import Instrument
from fmopt.patch.modulation import remodulated
from fmopt.patch.patch import Patch
from fmopt.patch.vibrato import scales_in

P = TypeVar("P", bound=Playable)

FORMAT_VERSION = 2
MAX_MB = 64
_CLASSES: tuple[type[Playable], ...] = (
    Patch,
    VoicePatch,
    Instrument,
    AdditivePatch,
    WavetablePatch,
    WaveshapingPatch,
    SourceFilterPatch,
)
KINDS = {each.kind: each for each in _CLASSES}


def load_patch(path: PathName) -> Playable:
    """Read a patch file."""
    text = read_text(Path(path), max_mb=MAX_MB)
    try:
        return from_json(text)
    except InputError as error:
        raise InputError(f"{path} cannot be played: {error}") from None


def save_patch(patch: Playable, path: PathName) -> None:
    """Write a patch file, replacing any that is there."""
    write_atomically(Path(path), to_json(patch))


def to_json(patch: Playable) -> str:
    """Return the file's text, in the earliest version that can hold the patch."""
    plain = isinstance(patch, Patch) and not (patch.vibrato or patch.noise)
    version = {"format_version": 1} if plain else {"format_version": 2, "kind": patch.kind}
    header = {**patch.header, "f0_hz": fields.rounded(patch.f0_hz)}
    return fields.layout({**version, **header, **patch.document()}) + "\n"


def from_json(text: str) -> Playable:
    """Return the patch in `text`, or say what is wrong with it."""
    document = fields.parsed(text)
    check_format_version("it", fields.field(document, "format_version", int), FORMAT_VERSION)
    kind = fields.field(document, "kind", str) if "kind" in document else Patch.kind
    if kind not in KINDS:
        raise InputError(f"its kind {kind!r:.60} is not one of {', '.join(KINDS)}")
    patch = KINDS[kind].from_document(_header(document), document)
    if isinstance(patch, Patch) and patch.vibrato:
        return remodulated(patch, **scales_in(document["vibrato"]))
    return patch


def as_stored(patch: P) -> P:
    """Return the patch as its file holds it, so that what is measured is what others will hear."""
    return cast(P, from_json(to_json(patch)))


def _header(document: Any) -> Header:
    rate_hz = int(fields.number(document, "sample_rate_hz", MIN_RATE_HZ, MAX_RATE_HZ, whole=True))
    return Header(
        name=fields.field(document, "name", str),
        model=fields.field(document, "model", str),
        f0_hz=fields.number(document, "f0_hz", 1, 20_000),
        sample_rate_hz=rate_hz,
        n_samples=int(fields.number(document, "n_samples", 1, MAX_SECONDS * rate_hz, whole=True)),
    )
