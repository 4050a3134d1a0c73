"""Scoring and refining patches on their audio, through the differentiable renderer."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.optimize import minimize
from torch import Tensor

from fmopt.checks import Between, Checked
from fmopt.models.render import fundamental_phase, render
from fmopt.patch.patch import Patch
from fmopt.patch.play import oversampling
from fmopt.shaping.spectral import FRAME_S, SpectralLoss
from fmopt.shaping.stage import Stage, resampled, state_of, with_state

# The envelopes are sampled this often, and joined by straight lines.
CONTROL_SAMPLES = 32
# A stretch of this many samples is rendered at a time, so memory does not grow with the note.
STRETCH_SAMPLES = 49_152
# What folds back below this share of a carrier's amplitude cannot mislead the descent.
HARMLESS, MAX_OVERSAMPLING = 2e-3, 4
DAMPING = 0.01


@dataclass(frozen=True)
class AudioRefinement(Checked):
    """Work on the rendered audio.

    Attributes:
        steps: Gradients of the spectral loss.
        candidates: How many of the search's best are rendered, for that loss to choose among.
    """

    steps: Annotated[int, Between(0, 10_000)] = 0
    candidates: Annotated[int, Between(1, 1024)] = 1


class Audition:
    """Renders and scores variations of `patches`, which share their timing and pitch."""

    def __init__(
        self, patches: Sequence[Patch], stage: Stage, loss: SpectralLoss, device: torch.device
    ) -> None:
        patch, rate_hz = patches[0], patches[0].sample_rate_hz
        self.course, self._patch, self._loss = stage.course(patch.times_s), patch, loss
        self._device = device
        self._factor = min(MAX_OVERSAMPLING, max(oversampling(p, HARMLESS) for p in patches))
        still = [p for p in range(patch.values.shape[2]) if p not in stage.family.moving]
        self._still = still
        # Only a wave that repeats can have its phase wrapped, which float32 needs.
        repeats = not any((2 * p.values[..., still] % 1).any() for p in patches)
        self._dtype = torch.float32 if repeats else torch.float64
        self._wrap = 2 if repeats else None
        first = max(0, round(patch.times_s[0] * rate_hz))
        last = min(patch.n_samples, round(patch.times_s[-1] * rate_hz) + 1)
        edges = np.linspace(first, last, math.ceil((last - first) / STRETCH_SAMPLES) + 1)
        self._stretches = [self._stretch(int(a), int(b)) for a, b in zip(edges, edges[1:])]

    def losses(self, state: Tensor) -> Iterator[Tensor]:
        """Yield the loss `[candidate]` of each stretch of the note."""
        times_s, margin = self._patch.times_s, self._loss.margin
        amplitudes = torch.cat(
            [state[..., :1] * self.course.units[:, None, None], state[..., 1:]], -1
        )
        for start, stop, controls_s, phase, sounding in self._stretches:
            controls = resampled(amplitudes, times_s, controls_s).permute(3, 0, 2, 1)
            controls = controls.to(self._device, self._dtype)
            weights, *values = (
                track[..., :1] if place - 1 in self._still else self._at_samples(track)
                for place, track in enumerate(controls)
            )
            audio = self._decimated(render(self._patch.formula, values, weights, phase)) * sounding
            yield self._loss(audio[..., : stop - start + 2 * margin].float(), start).cpu()

    def score(self, states: Tensor, memory_mb: float) -> Tensor:
        """Return the loss of a whole population, as many candidates at a time as memory allows."""
        samples = max(len(stretch[3]) for stretch in self._stretches)
        floats = samples * states.shape[2] * (4 + states.shape[3])
        size = max(1, int(memory_mb * 2**20 / (floats * self._dtype.itemsize)))
        with torch.no_grad():
            return torch.cat([torch.stack(list(self.losses(c))).sum(0) for c in states.split(size)])

    def _stretch(self, start: int, stop: int) -> tuple[int, int, np.ndarray, Tensor, Tensor]:
        """Return a stretch's ends, its control times, its phase, and which samples sound."""
        patch, rate_hz, factor = self._patch, self._patch.sample_rate_hz, self._factor
        blocks = next_fast_len(-(-(stop - start + 2 * self._loss.margin) // CONTROL_SAMPLES), True)
        places = start - self._loss.margin + np.arange(blocks * CONTROL_SAMPLES * factor) / factor
        pitch_hz = torch.from_numpy(patch.pitch_at(places / rate_hz))
        phase = fundamental_phase(pitch_hz, rate_hz * factor, wrap=self._wrap)
        controls_s = (places[0] + CONTROL_SAMPLES * np.arange(blocks + 1)) / rate_hz
        sample_s = places[::factor] / rate_hz
        first_s, last_s = (
            max(0, patch.times_s[0]),
            min(patch.times_s[-1], patch.n_samples / rate_hz),
        )
        sounding = torch.from_numpy((sample_s >= first_s) & (sample_s < last_s))
        return (
            start,
            stop,
            controls_s,
            phase.to(self._dtype).to(self._device),
            sounding.to(self._device),
        )

    def _at_samples(self, track: Tensor) -> Tensor:
        count = CONTROL_SAMPLES * self._factor
        ramp = torch.arange(count, device=self._device, dtype=self._dtype) / count
        ends = torch.stack([track[..., :-1], track[..., 1:]], dim=-1)
        return (ends @ torch.stack([1 - ramp, ramp])).flatten(-2)

    def _decimated(self, fine: Tensor) -> Tensor:
        if self._factor == 1:
            return fine
        length = fine.shape[-1] // self._factor
        audio: Tensor = torch.fft.irfft(torch.fft.rfft(fine)[..., : length // 2 + 1], length)
        return audio / self._factor


def refined(
    patch: Patch,
    stage: Stage,
    audition: Audition,
    *,
    steps: int,
    moves: bool,
    report: Callable[[int, float], bool],
) -> Patch:
    """Descend the spectral loss by L-BFGS. Parameters stay constant over time unless `moves`.

    `report` gets the steps so far and the least loss a frame, and stops the descent with True.
    """
    course, family = audition.course, stage.family
    start = state_of(patch, course)
    sounding = torch.from_numpy(patch.weights.any(axis=0))[:, None]
    unknowns = family.unknowns if moves else [0]
    whitening, shared_scales = _whitening(stage, patch, start, moves=moves)
    shape, frames = whitening.shape[:2], np.ptp(patch.times_s) / FRAME_S
    best, least, spent = start, math.inf, 0

    def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, least, spent
        z = torch.from_numpy(point).float().requires_grad_()
        own, shared = z[: shape.numel()].view(shape), z[shape.numel() :].view_as(shared_scales)
        change = torch.zeros_like(start)
        change[0, ..., unknowns] = ((whitening @ own[..., None])[..., 0] * sounding).view(
            shape[0], -1, len(unknowns)
        )
        change[0, ..., family.unknowns[1:]] += shared * shared_scales
        state = family.bounded(start + change)
        leaf = state.detach().requires_grad_()
        total = 0.0
        for loss in (course.penalties(leaf).sum(1), *()):
            loss.backward()
            total += float(loss.detach())
        for loss in audition.losses(leaf):
            loss.backward(retain_graph=True)
            total += float(loss.detach())
        state.backward(leaf.grad)
        if total < least:
            best, least = state.detach(), total
        spent += 1
        if report(spent, least / frames) or spent >= steps or not math.isfinite(total):
            raise StopIteration
        assert z.grad is not None
        return total, z.grad.double().numpy()

    try:
        size = shape.numel() + shared_scales.numel()
        minimize(
            loss_and_gradient,
            np.zeros(size),
            jac=True,
            method="L-BFGS-B",
            options={"ftol": 0, "gtol": 0},
        )
    except StopIteration:
        pass
    return with_state(patch, course, best[0])


def _whitening(stage: Stage, patch: Patch, state: Tensor, *, moves: bool) -> tuple[Tensor, Tensor]:
    """Return the steps that change the loss alike: a matrix a breakpoint, and shared scales.

    Carriers overlap and cancel, so plain gradients crawl. The curvature of the loss on partials
    is close to that on audio, and costs little.
    """
    times_s, width = patch.times_s, len(stage.family.unknowns)
    course = replace(
        stage.course(times_s, stage.nearest_frames(times_s)), frames_s=times_s, stiffness=0
    )
    spans = torch.from_numpy(np.gradient(times_s) / FRAME_S).float()[:, None, None]
    curvature = course.model(state)[1][0] * spans
    diagonal = curvature.diagonal(dim1=1, dim2=2)
    shared = diagonal.sum(0).view(-1, width)[:, 1:]
    diagonal += DAMPING * (diagonal + diagonal.mean(1, keepdim=True))
    diagonal += (torch.arange(diagonal.shape[1]) % width > 0) * 4 * stage.stiffness / spans[:, 0]
    if not moves:
        curvature = curvature[:, ::width, ::width]
    strengths, directions = torch.linalg.eigh(curvature.double())
    whitening = (directions * strengths.clamp(min=1e-6).rsqrt()[:, None]).float()
    return whitening, (shared + 1).rsqrt()
