"""The sound of a SoundFont's samples: 16 or 24 bits, or SF3's Ogg Vorbis."""

import hashlib
import io
from collections.abc import Iterator, Sequence

import numpy as np
import soundfile

from fmopt.audio.decoders import Block
from fmopt.audio.sf2_file import Sample, SampleType, SoundFont
from fmopt.errors import InputError

MAX_SAMPLES = 2**26  # 25 minutes at 44.1 kHz.


class FontDecoder:
    """A `Decoder` whose channels are `samples` of one rate. The shorter is padded with silence."""

    def __init__(self, font: SoundFont, samples: Sequence[Sample]) -> None:
        sounds = [_decoded(font, sample) for sample in samples]
        longest = max(map(len, sounds))
        self._sound = np.column_stack([np.pad(each, (0, longest - len(each))) for each in sounds])
        self.rate_hz, self.channels = samples[0].rate_hz, len(samples)
        self.length: int | None = longest
        self.slack: float = 0

    def blocks(self, first: int) -> Iterator[Block]:
        """Yield `[sample, channel]` from sample `first`."""
        yield self._sound[first:]

    def is_cut(self) -> bool:
        """A font that is cut has lost its tables, which come last, and is refused before this."""
        return False


def has_sound(font: SoundFont, sample: Sample) -> bool:
    """Whether the file holds `sample`. A ROM sample lies in a sound card."""
    stored = len(font.words) // (1 if sample.type & SampleType.COMPRESSED else 2)
    is_inside = sample.start < sample.end <= stored
    return is_inside and sample.rate_hz > 0 and not sample.type & SampleType.ROM


def length_of(font: SoundFont, sample: Sample) -> int:
    """Return how many samples long the sound is."""
    if sample.type & SampleType.COMPRESSED:
        return len(_decoded(font, sample))
    return sample.end - sample.start


def samples_sha256(font: SoundFont, samples: Sequence[Sample], root_key: float | None) -> str:
    """Return a hash of a note's sound, rate and key, which no other edit of the font changes."""
    digest = hashlib.sha256(f"{root_key}".encode())
    for sample in samples:
        for part in _stored(font, sample):
            digest.update(f" {sample.rate_hz} {len(part)} ".encode())
            digest.update(part)
    return digest.hexdigest()


def _stored(font: SoundFont, sample: Sample) -> list[bytes]:
    """Return a sample's Ogg stream, or its 16-bit words and then any low bytes."""
    _check_length(font, sample.end - sample.start)
    if sample.type & SampleType.COMPRESSED:
        spans = [font.words[sample.start : sample.end]]
    else:
        spans = [font.words[2 * sample.start : 2 * sample.end]]
        spans += [font.low_bytes[sample.start : sample.end]] if font.low_bytes else []
    parts = []
    try:
        with font.path.open("rb") as file:
            for span in spans:
                file.seek(span.start)
                parts.append(file.read(len(span)))
    except OSError as error:
        raise InputError(f"cannot read {font.path}: {error.strerror}") from None
    return parts


def _decoded(font: SoundFont, sample: Sample) -> Block:
    words, *low_bytes = _stored(font, sample)
    if not sample.type & SampleType.COMPRESSED:
        sound: Block = np.frombuffer(words, "<i2") / np.float32(2**15)
        if low_bytes:
            sound += np.frombuffer(low_bytes[0], np.uint8) / np.float32(2**23)
        return sound
    try:
        with soundfile.SoundFile(io.BytesIO(words)) as stream:
            _check_length(font, stream.frames * stream.channels)
            return np.asarray(stream.read(dtype="float32", always_2d=True).mean(axis=1))
    except soundfile.SoundFileError:
        raise InputError(
            f"the compressed sample {sample.name!r} of {font.path} is damaged; get a fresh copy"
        ) from None


def _check_length(font: SoundFont, length: int) -> None:
    if length > MAX_SAMPLES:
        raise InputError(
            f"a sound in {font.path} is over the limit of {MAX_SAMPLES:,} samples, or is damaged; "
            "export it as a WAV file"
        )
