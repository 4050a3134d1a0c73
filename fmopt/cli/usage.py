"""The table of commands: what each takes, for `--help`."""

from dataclasses import dataclass

_READING = ("note", "f0", "start", "seconds", "analysis")
FLAGS = {
    "--config FILE": "start from a saved config.yaml",
    "--config-dir DIR": "add your own config groups",
    "--cfg": "print the composed config, and stop",
    "--dry-run": "count a sweep's jobs, and stop",
}


@dataclass(frozen=True)
class Usage:
    """How a command is called.

    Attributes:
        summary: What it does, in a line.
        paths: The paths that it takes.
        examples: What follows `fmopt COMMAND` in each. The first is the most usual.
        primary: Its file in `configs/`. With none, its keys are its Python twin's keywords.
        only: The top-level keys of that config that it reads, if not all.
        without: Those that it ignores or refuses.
        resumes: Whether it adds to the folder `out`, and so takes no `overwrite`.
    """

    summary: str
    paths: str
    examples: tuple[str, ...]
    primary: str | None = None
    only: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    resumes: bool = False

    def reads(self, key: str) -> bool:
        """Whether the command uses a top-level `key` of its config."""
        return key not in self.without and (not self.only or key in self.only)


COMMANDS = {
    "fit": Usage(
        "find the patch that sounds like a note (with no file, a built-in tone)",
        "[FILE]",
        (
            '"Trumpet C#4.wav" model=dfm model.carriers=6 seed=1 out=trumpet',
            "note.wav experiment=best",
            "note.wav model=dx7",
            "take.flac start=12.5 seconds=3 note=Bb3",
            "--config trumpet/config.yaml",
        ),
        primary="config",
        without=("landscape",),
    ),
    "analyze": Usage(
        "measure a note's pitch and harmonics",
        "[FILE]",
        ("note.wav analysis=ltf out=tables",),
        primary="config",
        only=_READING,
    ),
    "landscape": Usage(
        "plot the error over one or two parameters of a carrier",
        "[FILE]",
        ("note.wav landscape.x=index landscape.y=null",),
        primary="config",
        only=(*_READING, "landscape", "model", "loss", "seed", "device", "backend", "memory_mb"),
    ),
    "sweep": Usage(
        "fit folders, globs, manifests, SFZ or SF2 files, with settings such as model=formant,dfm",
        "NOTES ...",
        (
            'notes/ model=formant,dfm "seed=range(5)" out=study',
            'notes/ "optimizer=glob(*,exclude=optuna)" budget.evaluations=20000 --dry-run',
        ),
        primary="sweep",
        without=("landscape", "shared"),
        resumes=True,
    ),
    "compare": Usage(
        "compare the methods in the folders of sweeps", "SWEEP ...", ("study other out=both",)
    ),
    "tune": Usage(
        "tune an optimiser's settings on a set of notes",
        "NOTES ...",
        ("notes/ optimizer=ga trials=50 out=tuned",),
        primary="tune",
        without=("landscape", "shared"),
        resumes=True,
    ),
    "render": Usage(
        "play a patch or a voice into a WAV file: as recorded, at any note, or from a MIDI file",
        "PATCH",
        ("trumpet/patch.json note=C5 seconds=3 out=c5.wav", "trumpet midi=song.mid out=song.wav"),
    ),
    "export": Usage(
        "write patches or voices for Csound, a sampler, a DX7 or a four-operator chip",
        "PATCH ...",
        ("trumpet/patch.json format=csound out=trumpet.csd", "voices/ format=opm out=bank.opm"),
    ),
    "stretch": Usage(
        "change a recording's length or pitch by OLA, SOLA or PSOLA",
        "FILE",
        ("note.wav factor=2 semitones=3 method=psola out=long.wav",),
    ),
    "timbre": Usage(
        "model, change, morph and classify timbres",
        "INPUT ...",
        ("trumpet.wav violin.wav morph=0.5", "notes/ classify=family"),
        primary="timbre",
    ),
    "bench": Usage(
        "check a GPU's kernels, and time it against the CPU", "", ("device=cuda problems=512",)
    ),
    "serve": Usage("match and breed sounds on a local page in the browser", "", ("port=8765",)),
}


def overview() -> str:
    """Return the text of `fmopt --help`."""
    flags = FLAGS | {"--version": "print the version, and stop"}
    return "\n".join(
        [
            "usage: fmopt COMMAND [PATH ...] [key=value ...] [options]",
            "\nFind the FM synthesis patch that sounds like a recorded note.",
            "\ncommands:",
            *(f"  {name:<11}{usage.summary}" for name, usage in COMMANDS.items()),
            "\noptions:",
            *(f"  {flag:<18}{meaning}" for flag, meaning in flags.items()),
            "\nexamples:",
            *(f"  fmopt {name} {usage.examples[0]}" for name, usage in COMMANDS.items()),
            "\nfmopt COMMAND --help lists that command's keys, with their defaults.",
        ]
    )
