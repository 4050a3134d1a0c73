"""Composing a config with Hydra. Nothing here imports torch, so a typing error is found at once."""

import contextlib
import difflib
import functools
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fmopt.errors import InputError
from fmopt.files import check_format_version, read_text

Config = dict[str, Any]

FORMAT_VERSION = 1
_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel has the configs inside the package; a checkout has them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
_BAD_CONFIG = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError)
_INPUT_KEYS = ("input", "input_sha256", "input_dynamic")


class Input(NamedTuple):
    """One of an instrument's notes. An array has no `path`."""

    path: str | None
    sha256: str | None
    dynamic: str | None


@dataclass(frozen=True)
class Composed:
    """A resolved config, and the input that a saved one named: one file, or several `notes`.

    The input stays outside Hydra, which would read `${}` in a file's name as a reference.
    """

    config: Config
    input_path: str | None = None
    input_sha256: str | None = None
    notes: tuple[Input, ...] = ()

    def to_yaml(self) -> str:
        """Return the text of `config.yaml`."""
        inputs: Config = {"input": self.input_path, "input_sha256": self.input_sha256}
        if self.notes:
            inputs = dict(zip(_INPUT_KEYS, map(list, zip(*self.notes, strict=True)), strict=True))
        document = {"format_version": FORMAT_VERSION, **inputs, **self.config}
        return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)


def compose(
    overrides: Sequence[str],
    *,
    primary: str = "config",
    saved: Path | None = None,
    config_dir: Path | None = None,
) -> Composed:
    """Apply `overrides` to the `primary` config, or to a `saved` one. `config_dir` adds groups."""
    folders = [CONFIGS]
    if config_dir is not None:
        if not config_dir.is_dir():
            raise InputError(f"--config-dir {config_dir} is not a folder")
        folders.append(config_dir.resolve())
        if str(folders[-1]) not in sys.path:
            sys.path.append(str(folders[-1]))  # So that a `_target_` can name a module there.
    choices = [override for override in overrides if _is_choice(override, folders)]
    values = [_quote_note(override) for override in overrides if override not in choices]

    with _hydra(folders) as load:
        if saved is None:
            with contextlib.suppress(InputError):  # The slower way, below, finds what to blame.
                return Composed(load(primary, choices + values))
        base, stored = load(primary, choices), Composed({})
        if saved is not None:
            stored = _read_saved(saved, base)
            groups = {choice.lstrip("+").partition("=")[0] for choice in choices}
            if "experiment" in groups:
                raise InputError("experiment= and --config both set many keys; give one of them")
            base = _overlay(base, {k: v for k, v in stored.config.items() if k not in groups})
        for override in values:
            _check_key(override, base)
        ConfigStore.instance().store("fmopt_saved", base)
        composed = replace(stored, config=load("fmopt_saved", values))
    if composed.notes and composed.config.get("shared") is not True:
        raise InputError(f"{saved} names several inputs; add shared=true, or leave only one")
    return composed


@contextlib.contextmanager
def _hydra(folders: list[Path]) -> Iterator[Any]:
    """Yield a function that composes. A Hydra application that calls fmopt keeps its own state."""
    extra = [_quoted(f"file://{folder}") for folder in folders[1:]]

    def load(name: str, overrides: list[str]) -> Config:
        try:
            search_path = [f"hydra.searchpath=[{','.join(extra)}]"] if extra else []
            composed = hydra.compose(name, [*search_path, *overrides])
            return cast(
                Config, OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
            )
        except _BAD_CONFIG as error:
            reason = str(error).strip().partition("\n")[0]
            raise InputError(
                f"cannot apply {' '.join(overrides) or 'the config'}: {reason}"
            ) from None

    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
            yield load
    finally:
        GlobalHydra.instance().hydra = outer


@functools.cache
def option_name(group: str, target: str) -> str | None:
    """Return the name of the built-in option in `group` whose `_target_` is `target`."""
    paths = sorted((CONFIGS / group).glob("*.yaml"))
    return next((path.stem for path in paths if f"_target_: {target}\n" in path.read_text()), None)


def _is_choice(override: str, folders: list[Path]) -> bool:
    """Whether `override` picks from a group. Refuses an option that the group does not have."""
    key, _, option = override.lstrip("+").partition("=")
    groups = [folder / key for folder in folders if key.isidentifier() and (folder / key).is_dir()]
    options = sorted({path.stem for group in groups for path in group.glob("*.yaml")})
    if options and option not in options:
        raise InputError(f"there is no {key} '{option}'; choose from {', '.join(options)}")
    return bool(options)


def _quote_note(override: str) -> str:
    """Hydra's grammar has no bare `#`, which `note=C#4` needs."""
    key, _, value = override.partition("=")
    if key != "note" or value == "null" or value.startswith(("'", '"')):
        return override
    return f"note={_quoted(value)}"


def _quoted(text: str) -> str:
    return QuotedString(text.replace("${", "\\${"), Quote.single).with_quotes()


def _keys(config: Config, prefix: str = "") -> list[str]:
    nested = (_keys(v, f"{prefix}{k}.") for k, v in config.items() if isinstance(v, dict))
    return [f"{prefix}{key}" for key in config] + [key for keys in nested for key in keys]


def _check_key(override: str, config: Config) -> None:
    key, keys = override.partition("=")[0], _keys(config)
    if key.startswith(("+", "~")) or key in keys:
        return
    same_leaf = [known for known in keys if known.rpartition(".")[2] == key.rpartition(".")[2]]
    close = same_leaf or difflib.get_close_matches(
        key, [*keys, "experiment", "out", "overwrite"], 1
    )
    hint = f"did you mean {' or '.join(close)}?" if close else "--cfg lists them all"
    raise InputError(f"there is no setting '{key}'; {hint}")


def _read_saved(path: Path, known: Config) -> Composed:
    try:
        document = yaml.load(read_text(path, max_mb=1), _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a config: it should hold lines such as 'seed: 1'")
    check_format_version(path, document.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    paths, hashes, dynamics = (document.pop(key, None) for key in _INPUT_KEYS)
    for key in document:
        _check_key(str(key), known)
    if not isinstance(paths, list):
        return Composed(document, _text(paths), _text(hashes))
    columns = [paths, hashes or [None] * len(paths), dynamics or [None] * len(paths)]
    if not paths or any(not isinstance(c, list) or len(c) != len(paths) for c in columns):
        raise InputError(
            f"{path}: input must list some files, and input_sha256 and input_dynamic one entry "
            "for each; after changing the files, remove those two"
        )
    rows = zip(*columns, strict=True)
    return Composed(document, notes=tuple(Input(*map(_text, row)) for row in rows))


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


class _Loader(yaml.SafeLoader):
    """Refuses aliases, with which a small file can stand for an enormous one."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("aliases (*name) are not supported")
        return super().compose_node(parent, index)


# YAML 1.1 reads 1e-5 as text. Hydra reads it as a number, and so should a saved config.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?[0-9]+\.?[0-9]*[eE][-+]?[0-9]+$"),
    list("-+0123456789"),
)


def _overlay(base: Config, top: Config) -> Config:
    """Merge nested configs. A node with another `_target_` shares no keys, and replaces the old."""
    merged = dict(base)
    for key, value in top.items():
        old = base.get(key)
        merged[key] = value
        if isinstance(old, dict) and isinstance(value, dict):
            target = old.get("_target_")
            if value.get("_target_", target) == target:
                merged[key] = _overlay(old, value)
    return merged
