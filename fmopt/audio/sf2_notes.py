"""A SoundFont preset's notes: its zones, joined into stereo pairs and gathered by sample."""

import contextlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from fmopt.audio.sf2_file import Generator, Preset, Sample, SampleType, SoundFont, Zone
from fmopt.audio.sf2_sound import has_sound, length_of
from fmopt.errors import InputError

COARSE_SAMPLES = 32_768
_SIDE_IN_NAME = re.compile(r"(?i)left|right|[lr](?=[\W\d_]*$)")


@dataclass(frozen=True, eq=False)
class FontNote:
    """A sample or a stereo pair, and the zones of one preset that play the same excerpt of it.

    Attributes:
        name: The samples' name, which no others in the preset have.
        samples: One, or the left and the right.
        zones: The least detuned comes first. A pair is stood for by its left zone.
        excerpt: The first sample and the one after the last, or None for the whole sound.
    """

    name: str
    samples: tuple[Sample, ...]
    zones: list[Zone]
    excerpt: tuple[int, int] | None

    @property
    def root_key(self) -> float | None:
        """The key at which the sample is not transposed, or None if no key is."""
        zone = self.zones[0]
        key = zone.amount(Generator.ROOT_KEY)
        key = key if 0 <= key <= 127 else zone.sample.key
        cents_per_key = zone.amount(Generator.CENTS_PER_KEY)
        if key > 127 or cents_per_key <= 0 or 0 <= zone.amount(Generator.FIXED_KEY) <= 127:
            return None
        root = key - zone.sample.cents / 100 - _tuning_cents(zone) / cents_per_key
        return round(root, 4) if 0 <= root <= 127 else None


def preset_notes(font: SoundFont, preset: Preset) -> list[FontNote]:
    """Return the notes of `preset` whose sound the file holds, in the order of its zones."""
    zones = [zone for zone in font.zones(preset) if has_sound(font, zone.sample)]
    played: dict[tuple[Sample, ...], dict[tuple[int, int], list[Zone]]] = defaultdict(dict)
    for zone, samples in _paired(zones):
        played[samples].setdefault(_trimmed(zone), []).append(zone)
    names = distinct_names(samples[0].name or "sample" for samples in played)
    notes = []
    for name, (samples, by_trim) in zip(names, played.items(), strict=True):
        for (head, tail), own in by_trim.items():
            excerpt = None
            with contextlib.suppress(InputError):  # The note's own job will say why it is damaged.
                excerpt = (head, length_of(font, samples[0]) - tail) if head or tail else None
            if excerpt is None or excerpt[0] < excerpt[1]:
                own.sort(key=lambda zone: abs(_tuning_cents(zone)))
                notes.append(FontNote(name, samples, own, excerpt))
    return notes


def as_file_name(name: str) -> str:
    """Return `name` as one part of a path, with no suffix and nothing that cannot be shown."""
    return re.sub(r"[./\\\x00-\x1f\x7f-\x9f]", "_", name)


def distinct_names(names: Iterable[str]) -> Iterator[str]:
    """Yield each as a file's name, with a number after it if an earlier one is spelled alike."""
    uses: Counter[str] = Counter()
    for name in map(as_file_name, names):
        chosen = name
        while uses[chosen.casefold()]:
            uses[name.casefold()] += 1
            chosen = f"{name} ({uses[name.casefold()]})"
        uses[chosen.casefold()] += 1
        yield chosen


def _tuning_cents(zone: Zone) -> int:
    return 100 * zone.amount(Generator.COARSE_TUNE) + zone.amount(Generator.FINE_TUNE)


def _trimmed(zone: Zone) -> tuple[int, int]:
    """Return how many samples are cut from the start and the end. None are added to either."""
    start = zone.amount(Generator.START) + COARSE_SAMPLES * zone.amount(Generator.START_COARSE)
    end = zone.amount(Generator.END) + COARSE_SAMPLES * zone.amount(Generator.END_COARSE)
    return max(0, start), max(0, -end)


def _paired(zones: Sequence[Zone]) -> Iterator[tuple[Zone, tuple[Sample, ...]]]:
    """Yield each zone and its channels. A right zone is left out if a left one takes it along."""
    rights: dict[object, Sample] = {}
    for zone in zones:
        if _side(zone) > 0:
            for mark in _marks(zone, zone.sample.link, zone.sample.number):
                rights.setdefault(mark, zone.sample)
    partners: dict[int, Sample] = {}
    for position, zone in enumerate(zones):
        marks = _marks(zone, zone.sample.number, zone.sample.link) if _side(zone) < 0 else []
        found = (rights[mark] for mark in marks if rights.get(mark, zone.sample) != zone.sample)
        if right := next(found, None):
            partners[position] = right
    taken = {(right, zones[at].keys, zones[at].velocities) for at, right in partners.items()}
    for position, zone in enumerate(zones):
        if position in partners:
            yield zone, (zone.sample, partners[position])
        elif (zone.sample, zone.keys, zone.velocities) not in taken:
            yield zone, (zone.sample,)


def _side(zone: Zone) -> int:
    """Return a negative number for the left, and a positive one for the right."""
    sides: dict[int, int] = {SampleType.LEFT: -1, SampleType.RIGHT: 1}
    return sides.get(zone.sample.type & 0xF) or zone.amount(Generator.PAN)


def _marks(zone: Zone, left: int, right: int) -> list[object]:
    """Return what the two halves of a pair may have in common, the surest first.

    Many fonts have lost their links, since players need only the zones' pans. Then the halves are
    known by names that differ only in an L and an R.
    """
    place = zone.keys, zone.velocities, zone.sample.rate_hz
    stem, sides = _SIDE_IN_NAME.subn("", zone.sample.name)
    has_link = bool(zone.sample.type & (SampleType.LEFT | SampleType.RIGHT))
    return [*[(place, left, right)] * has_link, *[(place, stem)] * bool(sides)]
