"""Encoding sound."""

import io

import numpy as np
import soundfile
from numpy.typing import NDArray


def float_wav(samples: NDArray[np.floating], rate_hz: int) -> bytes:
    """Encode as 32-bit float WAV, which holds any level. Equal samples give equal bytes."""
    data = bytearray(_encode(samples, rate_hz, "WAV", "FLOAT"))
    # Libsndfile stamps the time into the PEAK chunk, after its name, size and version.
    if (peak := data.find(b"PEAK", 0, 128)) >= 0:
        data[peak + 12 : peak + 16] = bytes(4)
    return bytes(data)


def previews(sounds: list[NDArray[np.floating]], rate_hz: int) -> list[bytes]:
    """Encode as 16-bit WAV for browsers, under one gain that brings the loudest near full scale."""
    gain = 0.9 / max(1e-30, *(float(np.abs(sound).max()) for sound in sounds))
    return [pcm_wav(sound * gain, rate_hz) for sound in sounds]


def pcm_wav(samples: NDArray[np.floating], rate_hz: int) -> bytes:
    """Encode as 16-bit WAV, at the samples' own level."""
    return _encode(samples, rate_hz, "WAV", "PCM_16")


def _encode(samples: NDArray[np.floating], rate_hz: int, container: str, subtype: str) -> bytes:
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate_hz, format=container, subtype=subtype)
    return buffer.getvalue()
