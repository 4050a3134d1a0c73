"""Decoding a file's samples: libsndfile where it can, and FFmpeg (through PyAV) for the rest."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Protocol

import numpy as np
import soundfile
from numpy.typing import NDArray

from fmopt.audio.header import FileHeader

if TYPE_CHECKING:
    import av

# None of these opens another file or an address, as playlists and `concat` do.
DEMUXERS = "mov,matroska,ogg,wav,mp3,aac,caf"
# Up to here an excerpt is reached by decoding, which is exact. WebM's timestamps are whole ms.
SEEK_BEYOND_S = 30
# A lossy decoder needs some sound before its output is right.
PRE_ROLL_S = 1
_BLOCK = 4096
# Streamed files leave their length unstated, which libsndfile reports as a huge number.
_UNSTATED_LENGTH = 2**36 - 1
_MP3_FRAME = 1152
_MAX_OGG_PAGE = 65_307

Block = NDArray[np.float32]


class UnreadableError(Exception):
    """No decoder knows the file."""


class Decoder(Protocol):
    """An open file's sound.

    Attributes:
        length: In samples, as the header states it; None if it does not.
        slack: How many fewer samples a whole file may give.
    """

    rate_hz: int
    channels: int
    length: int | None
    slack: float

    def blocks(self, first: int) -> Iterator[Block]:
        """Yield `[sample, channel]` from sample `first`, until the end or the first damage."""

    def is_cut(self) -> bool:
        """Whether the file shows that its end is missing, other than by its `length`."""


@contextlib.contextmanager
def open_decoder(
    path: Path, file: BinaryIO, header: FileHeader, until_s: float
) -> Iterator[Decoder]:
    """Open `file`, which is at `path`. Nothing after `until_s` will be read."""
    with contextlib.ExitStack() as stack:
        decoder: Decoder | None = None
        source: object = os.fsencode(path) if os.name == "posix" else path
        if header.ogg_bytes is not None:
            source = _Part(file, header.ogg_bytes)
        if not header.unfinished:
            with contextlib.suppress(soundfile.SoundFileError, TypeError):
                decoder = _Sndfile(sound := stack.enter_context(_Stream(source)), file)
        if decoder is not None and sound.format == "MP3" and not _has_length_tag(file):
            # Libsndfile guesses the length from the first frame's bit rate, and stops there.
            with contextlib.suppress(UnreadableError), _container(file, header) as container:
                counted = _counted_samples(container, until_s)
                short = counted > sound.frames + 2 * _MP3_FRAME
                decoder.length = min(sound.frames, counted)
                decoder = None if short else decoder
        yield decoder or _Ffmpeg(stack.enter_context(_container(file, header)), file, header)


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """Soundfile seeks after each read, which fails near a cut and makes MP3 decoding restart."""

    def seekable(self) -> bool:
        return False


class _Part:
    """The bytes of a file that lie in `span`, as a file of their own."""

    def __init__(self, file: BinaryIO, span: range) -> None:
        self._file, self._span = file, span
        self.seek(0)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = (self._span.start, self._file.tell(), self._span.stop)[whence]
        return self._file.seek(max(origin + offset, self._span.start)) - self._span.start

    def tell(self) -> int:
        return self._file.tell() - self._span.start

    def read(self, size: int) -> bytes:
        return self._file.read(max(0, min(size, len(self._span) - self.tell())))


class _Sndfile:
    def __init__(self, sound: _Stream, file: BinaryIO) -> None:
        self._sound, self._file = sound, file
        self.rate_hz: int = sound.samplerate
        self.channels: int = sound.channels
        self.length: int | None = sound.frames if sound.frames < _UNSTATED_LENGTH else None
        self.slack: float = 2 * _MP3_FRAME if sound.format == "MP3" else 0

    def blocks(self, first: int) -> Iterator[Block]:
        with contextlib.suppress(soundfile.SoundFileError):
            if first:
                self._sound.seek(first)
            while len(block := self._sound.read(_BLOCK, "float32", always_2d=True)):
                yield block

    def is_cut(self) -> bool:
        # Libsndfile quietly shortens a WAV, AIFF or OGG file that was cut, and only logs it.
        log = self._sound.extra_info
        sizes = re.search(r"^\s*(?:data|SSND)\s*: (\d+) \(should be (\d+)\)", log, re.MULTILINE)
        if sizes:
            stated, actual = map(int, sizes.groups())
            return actual + 8 < stated < 0x7FFF0000  # Larger is a streamed file's placeholder.
        if counts := re.search(r"Calculated frame count (\d+) .* 'ds64' chunk of (\d+)", log):
            return int(counts[1]) < int(counts[2])
        # It also misses the end of a whole stream that has one page of sound.
        suspect = re.search(r"end-of-stream|Junk after the last page", log, re.IGNORECASE)
        return bool(suspect) and not _ends_with_last_page(self._file)


class _Ffmpeg:
    def __init__(
        self, container: "av.container.InputContainer", file: BinaryIO, header: FileHeader
    ) -> None:
        self._container, self._file, self._header = container, file, header
        self._stream, self._damaged = container.streams.audio[0], False
        self._demuxer = container.format.name.partition(",")[0]
        self._frames = self._decoded()
        # Only a decoded frame shows the true rate and channels of HE-AAC.
        if (opening := next(self._frames, None)) is None:
            raise UnreadableError
        self._opening = opening
        self.rate_hz, self.channels = opening.sample_rate, opening.layout.nb_channels
        self.length = self._stated_length()
        # Matroska's length counts the encoder's delay and padding.
        self.slack: float = {"matroska": 0.1, "wav": 0}.get(self._demuxer, 0.05) * self.rate_hz

    def blocks(self, first: int) -> Iterator[Block]:
        import av

        frames: Iterator[av.AudioFrame] = itertools.chain([self._opening], self._frames)
        position, time_base = 0, self._stream.time_base
        to_float = av.AudioResampler("flt")
        try:
            if first > SEEK_BEYOND_S * self.rate_hz and time_base and self._opening.pts is not None:
                ticks = int((first / self.rate_hz - PRE_ROLL_S) / time_base)
                self._container.seek(self._opening.pts + ticks, stream=self._stream)
                frames = self._decoded()
                if (landed := next(frames, None)) is None or landed.pts is None:
                    return
                position = round((landed.pts - self._opening.pts) * time_base * self.rate_hz)
                frames = itertools.chain([landed], frames)
            for frame in frames:
                for converted in to_float.resample(frame):
                    block = np.asarray(converted.to_ndarray(), "f4").reshape(-1, self.channels)
                    yield block[max(0, first - position) :]
                    position += len(block)
        except (av.FFmpegError, ValueError):  # The second is a change of rate or channels.
            self._damaged = True

    def is_cut(self) -> bool:
        if self._demuxer == "ogg":
            return self._damaged or not _ends_with_last_page(self._file)
        return self._damaged or (self._demuxer == "wav" and self._header.missing_bytes > 0)

    def _decoded(self) -> Iterator["av.AudioFrame"]:
        import av

        try:
            yield from self._container.decode(self._stream)
        except av.FFmpegError:
            # A recorder may stop in the middle of a sample, and a tag may follow an MP3's frames.
            self._damaged = self._demuxer not in ("wav", "mp3")

    def _stated_length(self) -> int | None:
        stream, container = self._stream, self._container
        if self._demuxer in ("mp3", "aac"):  # Their lengths are guessed from the bit rate.
            return None
        # Apple's encoders state the delay, the padding and the true length in a tag.
        gapless = container.metadata.get("iTunSMPB", "")
        if apple := re.match(r"\s*(?:[0-9A-F]{8} ){3}0*([1-9A-F][0-9A-F]*)", gapless, re.I):
            return int(apple[1], 16)
        if stream.duration and stream.time_base:
            return round(stream.duration * stream.time_base * self.rate_hz)
        if container.duration and len(container.streams) == 1:
            return round(container.duration * self.rate_hz / 1e6)
        return None


@contextlib.contextmanager
def _container(file: BinaryIO, header: FileHeader) -> Iterator["av.container.InputContainer"]:
    """Open `file` with FFmpeg, which gets no path to follow and no protocol to follow it with."""
    import av

    options = {"format_whitelist": DEMUXERS, "protocol_whitelist": "none"}
    if header.unfinished:
        options["ignore_length"] = "1"
    # Before version 19, PyAV raises on a tag that is not UTF-8 unless it is told not to.
    is_strict = int(av.__version__.partition(".")[0]) < 19
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if is_strict else {}
    file.seek(0)
    try:
        container: av.container.InputContainer = av.open(
            file, "r", container_options=options, **lenient
        )
    except (av.FFmpegError, OSError):
        raise UnreadableError from None
    with container:
        if not container.streams.audio or container.streams.audio[0].codec_context is None:
            raise UnreadableError
        yield container


def _has_length_tag(file: BinaryIO) -> bool:
    """Whether an MP3's first frame, after any ID3 tag, states how many frames follow."""
    file.seek(0)
    start = file.read(10)
    size = sum(byte << 7 * place for place, byte in enumerate(reversed(start[6:])))
    file.seek(10 + size if start.startswith(b"ID3") else 0)
    return re.search(rb"Xing|Info", file.read(64)) is not None


def _counted_samples(container: "av.container.InputContainer", until_s: float) -> int:
    """Count the samples without decoding them, stopping a little after `until_s`."""
    import av

    stream, seconds = container.streams.audio[0], 0.0
    with contextlib.suppress(av.FFmpegError):
        for packet in container.demux(stream):
            seconds += float((packet.duration or 0) * (stream.time_base or 0))
            if seconds > until_s + 1:
                break
    return round(seconds * stream.codec_context.sample_rate)


def _ends_with_last_page(file: BinaryIO) -> bool:
    """Whether the final Ogg page is whole, and is marked as the end of its stream."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - 2 * _MAX_OGG_PAGE))
    page = file.read().rpartition(b"OggS\0")[2]
    if len(page) < 22:
        return False
    body = 22 + page[21]
    return bool(page[0] & 4) and len(page) >= body + sum(page[22:body])
