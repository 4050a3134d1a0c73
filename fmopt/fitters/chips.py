"""`model=opn2` and `model=opm`: a voice for one of Yamaha's four-operator chips."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

from fmopt.checks import Between
from fmopt.files import numbered_names
from fmopt.fitters.base import PatchFit, Task
from fmopt.fitters.measure import played_harmonics
from fmopt.fitters.operators.fit import find_voice
from fmopt.fitters.operators.fitter import VoiceFitter, keystroke_fact
from fmopt.notes import key_hz, nearest_key
from fmopt.patch.chip import ChipPatch
from fmopt.patch.chip_files import furnace_effects, run_file_names, run_files, tremolo_is_off
from fmopt.patch.velocity import RECORDED_VELOCITY
from fmopt.progress import Watch, unwatched
from fmopt.synths.chips.description import ChipSynthesiser
from fmopt.synths.chips.laws import CHIPS
from fmopt.synths.chips.read import read_chip_voices
from fmopt.synths.chips.voice import MAX_CHANNELS

# The default budget for a note.
EVALUATIONS = 54_000


@dataclass(frozen=True)
class ChipFitter(VoiceFitter):
    """Searches the settings of the chip `name`, on one channel or on two that are layered."""

    velocity: ClassVar[int] = RECORDED_VELOCITY

    channels: Annotated[int, Between(1, MAX_CHANNELS)] = 1

    @property
    def files(self) -> tuple[str, ...]:
        return run_file_names(self.name, self.channels)

    def fit_notes(
        self, tasks: Sequence[Task], velocities: Sequence[int], watch: Watch = unwatched
    ) -> list[PatchFit]:
        init, in_tune = tasks[0].settings.init, self.tuning == "equal"
        found = find_voice(
            ChipSynthesiser(CHIPS[self.name], self.channels, in_tune=in_tune),
            tasks,
            velocities,
            evaluations=EVALUATIONS,
            in_tune=in_tune,
            lfo=self.lfo,
            starts=[] if init is None else [voice for _, voice in read_chip_voices(Path(init))],
            watch=watch,
        )
        fits = []
        for task, key, onset_s in zip(tasks, found.keys, found.onsets_s, strict=True):
            header, note = task.header(self.name), round(key.note)
            if in_tune:
                header["f0_hz"] = key_hz(nearest_key(header["f0_hz"]))
            patch = ChipPatch(
                **header,
                voice=found.voice,
                midi_note=note,
                velocity=key.velocity,
                onset_seconds=onset_s,
                hold_seconds=key.hold_s,
                gain=found.gain,
                tuning_cents=100 * (key.note - note),
            )
            carriers = sum(sum(channel.carriers) for channel in found.voice.channels)
            amplitudes, files = played_harmonics(patch, task), run_files(patch)
            fits.append(PatchFit(patch, amplitudes, carriers, patch.playing, files, _facts(patch)))
        return fits


def _facts(patch: ChipPatch) -> dict[str, str]:
    channels = "; ".join(
        f"algorithm {channel.algorithm}, feedback {channel.feedback}, ratios "
        + " ".join(f"{operator.ratio:.3g}" for operator in channel.operators)
        for channel in patch.voice.channels
    )
    facts = {"Voice": f"{patch.voice.laws.part}: {channels}", "Play": keystroke_fact(patch)}
    if patch.voice.has_lfo:
        facts["Caution"] = (
            "the voice uses the LFO: TFI has none, and DMP lacks its rate and depth, which the "
            "report gives; model.lfo=false fits without it"
        )
        if tremolo_is_off(patch, "dmp"):
            facts["Tremolo"] = (
                "is off in voice.dmp and voice.opm, since Furnace would hold its operators 23 dB "
                "down; for VOPM, export with format=vopm"
            )
        files = numbered_names("voice.dmp", len(patch.voice.channels))
        typed = zip(files, furnace_effects(patch, "dmp"), strict=True)
        listed = "; ".join(f"{effects} for {file}" for file, effects in typed if effects)
        facts["Furnace"] = f"enter these effects beside the first note: {listed}"
    return facts


@dataclass(frozen=True)
class Opn2(ChipFitter):
    """The YM2612 of the Mega Drive."""

    name: ClassVar[str] = "opn2"


@dataclass(frozen=True)
class Opm(ChipFitter):
    """The YM2151 of arcade boards, the X68000 and VOPM."""

    name: ClassVar[str] = "opm"
