import re
import shlex

import hydra
import pytest

import fmopt
from fmopt.cli.main import main
from fmopt.experiments.config import compose
from fmopt.experiments.settings import build_settings
from fmopt.search import BinaryGA


def test_version_1_sample_still_loads_whole(root):
    composed = compose([], saved=root / "tests/samples/config_v1.yaml")
    settings = build_settings(composed.config)
    assert composed.input_path == "/notes/${flûte} #4.wav"
    assert (settings.model.carriers, settings.model.half_ratios) == (3, True)
    assert settings.optimizer == BinaryGA(selection="roulette")
    assert (settings.seed, settings.note, settings.envelope.breakpoints) == (7, "C#4", 12)


def test_the_command_line_goes_over_a_saved_config(root):
    saved = root / "tests/samples/config_v1.yaml"
    config = compose(["optimizer=hybrid", "model.carriers=5"], saved=saved).config
    assert config["optimizer"] == compose([]).config["optimizer"]
    assert (config["model"]["carriers"], config["model"]["half_ratios"], config["seed"]) == (
        5,
        True,
        7,
    )
    with pytest.raises(fmopt.InputError, match="give one of them"):
        compose(["experiment=johnson1995"], saved=saved)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_short_config_from_another_editor(tmp_path, encoding):
    (tmp_path / "c.yaml").write_bytes("seed: 2\r\nloss:\r\n  ridge: 1e-5\r\n".encode(encoding))
    assert compose([], saved=tmp_path / "c.yaml") == compose(["seed=2", "loss.ridge=1e-5"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format_version: 9", "upgrade"),
        ("sead: 1", "did you mean seed"),
        ("model: {carrier: 2}", "model.carrier"),
        ("model: 3", "group of settings"),
        ("- 1", "not a config"),
        ("a: &x [1]\nb: *x", "aliases"),
        ("seed: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("model: {_target_: os.getcwd}", "subclass of Model"),
        ("model: {_target_: nowhere.Model}", "--config-dir"),
    ],
)
def test_a_bad_config_names_its_fault(tmp_path, text, cause):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(fmopt.InputError, match=cause):
        fmopt.analyze(config=tmp_path / "c.yaml")


def test_composing_inside_a_hydra_application_leaves_it_alone(tmp_path):
    (tmp_path / "theirs.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert compose(["seed=5"]).config["seed"] == 5
        assert hydra.compose("theirs").answer == 42


def test_the_manuals_extension_example(root, tmp_path, monkeypatch, capsys):
    manual = (root / "docs/extending.md").read_text()
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"```\w+\n# (mine/\S+)\n(.*?)```", manual, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    commands = re.findall(r"^fmopt (.*)$", manual, re.MULTILINE)
    assert [main(shlex.split(command)) for command in commands] == [0, 0]
    assert float(re.search(r"([\d.]+)% on the audio", capsys.readouterr().out)[1]) < 25
    assert fmopt.load_patch("shaped/patch.json").model == "my_parts.Shaped"
    assert (tmp_path / "shaped.wav").read_bytes() == (tmp_path / "shaped/resynth.wav").read_bytes()
