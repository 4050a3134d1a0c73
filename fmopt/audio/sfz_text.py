"""The text of an SFZ file: its directives, headers and opcodes, resolved into regions."""

import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fmopt.audio.kinds import SFZ, read_text_bytes
from fmopt.audio.manifest import CODE_PAGES
from fmopt.audio.read import printable
from fmopt.errors import FmoptWarning, InputError
from fmopt.files import decode_text

MAX_MB, MAX_INCLUDES, MAX_DEPTH, MAX_REGIONS = 64, 200_000, 32, 50_000
# Each header's opcodes hold until the next header of its own level or a higher one.
LEVELS = ("global", "master", "group", "region")

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_DIRECTIVE = re.compile(
    r"#define[ \t]+(\$\w+)[ \t]+((?:(?![ \t]+[#<]|[ \t]+[\w$]+=)[^\n]){1,1000})"
    r'|#include[ \t]*"([^"\n]*)"',
    re.IGNORECASE,
)
_TOKEN = re.compile(r"<(\w+)>|(?<![^\s>])(\w+)[ \t]*=")
# With no space after it, a value ends where a number, a key or one of the format's words does.
_NEXT_OPCODE = r"[,;]?([a-z]\w*+)[ \t]*=[ \t]*"
_GLUED = re.compile(
    r"([-+]?[\d.]++|[a-g][#b♯♭]?-?\d|attack|release(?:_key)?|first|legato|sample|no_loop|one_shot"
    r"|loop_continuous|loop_sustain|fast|normal|[a-z]{3}_\dp)" + _NEXT_OPCODE,
    re.IGNORECASE,
)
# A file's name may hold `=`, so it ends only at a sound file's suffix, and a folder's at a slash.
_GLUED_PATHS = {
    "sample": re.compile(r'(.*?\.(?:wav|aiff?|flac|ogg|mp3)"?)' + _NEXT_OPCODE, re.IGNORECASE),
    "default_path": re.compile(r"(.*?[/\\])(?=(?:note|octave)_offset|set_|label_)" + _NEXT_OPCODE),
}

Opcodes = dict[str, str]


def read_regions(path: Path, wanted: frozenset[str]) -> list[Opcodes]:
    """Return each region's `wanted` opcodes, with those that it inherits and `<control>`'s."""
    # Players look for an included file beside the main one, however deep the directive is.
    preprocessor = _Preprocessor(path, Locator(path.parent))
    text = "".join(preprocessor.expanded(_without_comments(path), (path,)))
    regions: list[Opcodes] = []
    control: Opcodes = {}
    scopes: list[Opcodes] = [{} for _ in LEVELS]
    current: Opcodes = {}
    tokens = _TOKEN.finditer(text)
    token = next(tokens, None)
    while token:
        following, header = next(tokens, None), (token[1] or "").lower()
        if header in LEVELS:
            level = LEVELS.index(header)
            scopes[level:] = [{} for _ in LEVELS[level:]]
            current = scopes[level]
            if header == "region":
                current |= control | scopes[0] | scopes[1] | scopes[2]
                regions.append(current)
            if len(regions) > MAX_REGIONS:
                raise InputError(f"{path} has more than {MAX_REGIONS:,} regions; split it")
        elif header:
            current = control if header == "control" else {}
        else:
            # A value may hold spaces, so it runs to the next opcode or the end of its line.
            rest = text[token.end() : following and following.start()].partition("\n")[0].strip()
            for name, value in _unglued(token[2].lower(), rest):
                if name in wanted:
                    current[name] = value
                if name == "key":
                    current |= dict.fromkeys(("lokey", "hikey", "pitch_keycenter"), value)
        token = following
    return regions


def _unglued(name: str, rest: str) -> Iterator[tuple[str, str]]:
    """Yield an opcode, and any that follow its value with no space, as in `hikey=59offset=32`."""
    position = 0
    while glued := _GLUED_PATHS.get(name, _GLUED).match(rest, position):
        yield name, glued[1]
        name, position = glued[2].lower(), glued.end()
    yield name, rest[position:]


class Locator:
    """Finds files as Windows and macOS do: whatever their case, or the spelling of accents."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._listings: dict[Path, dict[str, str]] = {}

    def __call__(self, listed: str) -> Path:
        """Return the file that `listed` names, or where it should be."""
        relative = Path(listed.replace("\\", "/"))
        if os.path.exists(self._folder / relative):
            return self._folder / relative
        path = self._folder
        for part in relative.parts:
            path /= self._listing(path).get(_folded(part), part)
        return path

    def _listing(self, folder: Path) -> dict[str, str]:
        if folder not in self._listings:
            try:
                names = sorted(path.name for path in folder.iterdir())
            except (OSError, ValueError):
                names = []
            # Under an ASCII locale, Python leaves the bytes of a UTF-8 name undecoded.
            spelled = (os.fsencode(name).decode(errors="replace") for name in names)
            self._listings[folder] = dict(zip(map(_folded, spelled), names, strict=True))
        return self._listings[folder]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


@dataclass
class _Preprocessor:
    """Removes comments, and carries out `#define` and `#include`.

    A large instrument includes a few files thousands of times, so each is found and read once.
    """

    main: Path
    locate: Locator
    defined: dict[str, str] = field(default_factory=dict)
    files: dict[str, tuple[Path, str]] = field(default_factory=dict)
    includes: int = 0
    characters: int = 0

    def expanded(self, text: str, chain: tuple[Path, ...]) -> Iterator[str]:
        """Expand the `text` of the last file in `chain`, where each file includes the next."""
        self._count(len(text))
        done = 0
        for directive in _DIRECTIVE.finditer(text):
            yield self._substituted(text[done : directive.start()]) + "\n"
            done = directive.end()
            if directive[1]:
                self.defined[directive[1]] = self._substituted(directive[2].strip())
            else:
                path, included = self._included(self._substituted(directive[3]), chain)
                yield from self.expanded(included, (*chain, path))
        yield self._substituted(text[done:]) + "\n"

    def _included(self, listed: str, chain: tuple[Path, ...]) -> tuple[Path, str]:
        self.includes += 1
        if self.includes > MAX_INCLUDES:
            raise InputError(f"{self.main} has more than {MAX_INCLUDES:,} includes; split it")
        if len(chain) > MAX_DEPTH:
            if chain[-1] in chain[:-1]:
                raise InputError(f"{printable(str(chain[-1]))} includes itself; remove that line")
            raise InputError(f"{self.main} nests its includes more than {MAX_DEPTH} deep")
        if listed not in self.files:
            path = self.locate(listed)
            if not os.path.isfile(path):
                raise InputError(
                    f"{chain[-1]} includes {printable(str(path))}, which is not a file"
                )
            self.files[listed] = path, _without_comments(path)
        return self.files[listed]

    def _substituted(self, text: str) -> str:
        def value(word: re.Match[str]) -> str:
            # A name may run straight into other text, as in `$NOTE_soft.wav`.
            for length in range(len(word[0]), 1, -1):
                if (found := self.defined.get(word[0][:length])) is not None:
                    self._count(len(found))
                    return found + word[0][length:]
            return word[0]

        return re.sub(r"\$\w{1,64}", value, text)

    def _count(self, characters: int) -> None:
        self.characters += characters
        if self.characters > MAX_MB * 2**20:
            raise InputError(f"{self.main} expands to more than the limit of {MAX_MB} MB")


def _without_comments(path: Path) -> str:
    return _COMMENT.sub(" ", re.sub(r"\r\n?|\x1a", "\n", _decoded(path)))


def _decoded(path: Path) -> str:
    data = read_text_bytes(path, SFZ, max_mb=MAX_MB)
    if (text := decode_text(data)) is not None:
        return text
    readings = {page: data.decode(page, "replace").lstrip("\ufeff") for page in CODE_PAGES}
    if _COMMENT.sub("", readings["utf-8"]).count("\N{REPLACEMENT CHARACTER}") == 0:
        return readings["utf-8"]  # Only its comments are in a code page.
    # The first reading that spells the most names of the files nearby.
    nearby = [*path.parent.glob("*"), *path.parent.glob("*/*")]
    names = {_folded(each.name) for each in nearby if not each.name.isascii()}
    folded = {page: _folded(text) for page, text in readings.items()}
    chosen = max(folded, key=lambda page: sum(n in folded[page] for n in sorted(names)[:50]))
    message = (
        f"{path} is not valid UTF-8, so it is read as {chosen}; if names look wrong, save it as "
        "UTF-8"
    )
    warnings.warn(message, FmoptWarning, stacklevel=2)
    return readings[chosen]
