"""fmopt beside a caller's own Hydra, and in the hands of someone who is used to Hydra."""

import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import hydra
import pytest
from omegaconf import OmegaConf

import fmopt
from fmopt.cli.main import main
from fmopt.experiments.config import CONFIGS, compose
from fmopt.experiments.sweeps.grid import expand

APPLICATION = """
import argparse, copy, os, sys, hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobRuntime
from omegaconf.basecontainer import BaseContainer
from pathlib import Path

# Python 3.14 checks help texts, and refuses one of those in Hydra 1.3's own command line.
argparse.ArgumentParser._check_help = lambda *_: None

def state():
    return (
        hydra.version.getbase(), id(GlobalHydra.instance().hydra), id(HydraConfig.instance().cfg),
        sorted(ConfigStore.instance().repo), JobRuntime().get("name"),
        dict(BaseContainer._resolvers), list(sys.path),
    )

@hydra.main(version_base="1.1", config_path=None)
def job(config):
    before = state()
    from fmopt.experiments.config import compose
    here = Path(__file__).parent
    assert compose(["seed=5"], saved=here / "c.yaml", config_dir=here).config["seed"] == 5
    assert state() == before
    print("folder", os.path.basename(os.getcwd()))

job()
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_multirun_application_keeps_its_state_and_its_folders(tmp_path):
    (tmp_path / "app.py").write_text(APPLICATION)
    (tmp_path / "c.yaml").write_text("seed: 1")
    command = [sys.executable, str(tmp_path / "app.py"), "-m", "+x=1,2"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert re.findall("^folder (.*)", done.stdout, re.MULTILINE) == ["0", "1"], done.stderr


def test_threads_compose_at_once_beside_a_callers_own_hydra(tmp_path):
    (tmp_path / "theirs.yaml").write_text("answer: 42")
    for seed in range(12):
        (tmp_path / f"{seed}.yaml").write_text(f"seed: {seed}")

    def ours(seed):
        return compose(["model=dfm"], saved=tmp_path / f"{seed}.yaml").config["seed"]

    with ThreadPoolExecutor(4) as pool:
        seeds = pool.map(ours, range(12))
        for _ in range(2):
            with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
                assert hydra.compose("theirs").answer == 42
        assert list(seeds) == list(range(12))


@pytest.mark.parametrize(
    ("primary", "words"),
    [
        ("config", "experiment=luo2017 model.carriers=3 model.ranges={index:[1,2]}"),
        ("config", "experiment=best refine=lamarckian seed=${model.carriers}"),
        ("sweep", "cluster=dask analysis=ltf optimizer=optuna +optimizer.options.a=1 ++seed=2"),
        ("tune", "~budget.evaluations +space.steps=[1,2] spaces.ga.elite.1=0.4"),
        ("timbre", "morph=0.5"),
    ],
)
def test_a_config_is_what_hydra_itself_composes(primary, words):
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        theirs = OmegaConf.to_container(hydra.compose(primary, words.split()), resolve=True)
    assert repr(compose(words.split(), primary=primary).config) == repr(theirs)


def test_a_users_groups_may_be_written_for_a_hydra_application(tmp_path):
    (tmp_path / "bundle").mkdir()
    (tmp_path / "bundle/mine.yaml").write_text(
        "# @package _global_\ndefaults: [override /hydra/job_logging: none]\n"
        "seed: 9\ndevice: ${python_version:major}\nhydra: {run: {dir: x}}"
    )
    for word in ("bundle=mine", "+bundle=mine"):
        assert compose([word], config_dir=tmp_path) == compose(["seed=9", "device='3'"])
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    ("habit", "plain"),
    [
        ("~seed=0", ""),
        ("seed=3 ~seed", ""),
        ("experiment=best ~noise ~budget.seconds", "experiment=best noise=false"),
        ("model=dfm ~model", "model=formant"),
        ("experiment=best ~experiment", ""),
        ("experiment=null", ""),
        ("+experiment=best", "experiment=best"),
        ("++experiment=best", "experiment=best"),
        ("+model=dfm ++optimizer=ga", "model=dfm optimizer=ga"),
        ("+seed=2 ++note=C#4", "seed=2 note=C#4"),
        ("model={carriers:3}", "model.carriers=3"),
        ("--cfg job --resolve", ""),
        ("--cfg=all ++out=x", ""),
    ],
)
def test_habits_that_work(habit, plain, capsys):
    printed = []
    for words in (habit, plain):
        assert main(["fit", "--cfg", *words.split()]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


@pytest.mark.parametrize(
    ("habit", "plain"),
    [
        ("-m model=choice(dfm,afm)", "model=dfm,afm"),
        ("model=glob(d*,exclude=dx7)", "model=dfm,double_modulator"),
        ("++seed=range(2)", "seed=0,1"),
        ("note=choice('C#4',D4)", "note=C#4,D4"),
        ("+experiment=best,tan2001", "experiment=best,tan2001"),
    ],
)
def test_sweeping_habits_that_work(habit, plain):
    grids = [expand(words.split(), saved=None, config_dir=None) for words in (habit, plain)]
    first, second = (([method.digest for method in g.methods], g.seeds) for g in grids)
    assert first == second and len(first[0]) * len(first[1]) == 2


ADVICE = [
    ("seed=range(3)", "fmopt sweep NOTES 'seed=range(3)'"),
    ("model=formant,dfm", "fmopt sweep NOTES model=formant,dfm"),
    ("model=glob(*)", "fmopt sweep NOTES 'model=glob(*)'"),
    ("model=[dfm,afm]", "a sweep takes model=dfm,afm"),
    ("note=A3,C#4", "fmopt sweep"),
    ("optimizer.crossover=interval(0,1)", "fmopt tune NOTES '+space.crossover=[0,1]'"),
    ("hydra/launcher=joblib", "cluster=dask"),
    ("+hydra.launcher.n_jobs=4", "cluster.workers=N"),
    ("hydra/sweeper=optuna", "fmopt tune"),
    ("hydra.run.dir=x", "out=x"),
    ("hydra.sweep.dir=${now:%H}", "out=DIR"),
    ("hydra.mode=MULTIRUN", "fmopt sweep"),
    ("hydra.job.chdir=true", "leave it out"),
    ("hydra.searchpath=[x]", "--config-dir DIR"),
    ("cluster=dask", "belongs to fmopt sweep"),
    ("~seed=4", "use ~seed"),
    ("~sead", "did you mean seed"),
    ("--multirun", "fmopt sweep"),
    ("--config-name=mine", "--config FILE"),
    ("-cp", "--config-dir DIR"),
    ("--info", "fmopt COMMAND --help"),
]


@pytest.mark.parametrize(("word", "advice"), ADVICE)
def test_other_habits_are_told_what_to_type(word, advice, capsys, tmp_path):
    assert main(["fit", word]) == 2
    assert advice in capsys.readouterr().err
    with pytest.raises(fmopt.InputError) as raised:
        fmopt.fit(None, word)
    assert advice in str(raised.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("-m a.wav model=a,b", "type: fmopt sweep a.wav model=a,b"),
        ("analyze -m", "once for each"),
        ("tune x optimizer.steps=1,2", "'+space.steps=[LOW,HIGH]'"),
        ("timbre x morph=0,1", "once for each"),
        ("sweep x seed=glob(*)", "use seed=a,b"),
        ("sweep x model=glob(z*)", "matches none of additive"),
        ("sweep x per_db=interval(0,1)", "'per_db=range(0,1,STEP)'"),
        ("render x hydra.run.dir=y", "out=y"),
        ("fit --cfg hydra", "--cfg alone"),
        ("fit --seed 1", "key=value"),
    ],
)
def test_advice_follows_the_command(line, advice, capsys):
    assert main(line.split()) == 2
    assert advice in capsys.readouterr().err


def test_the_command_that_replaces_multirun_runs(note_file, capsys):
    assert main(["fit", "-m", str(note_file), "seed=range(3)", "model=formant,dfm"]) == 2
    typed = shlex.split(capsys.readouterr().err.partition("type: fmopt ")[2])
    assert main([*typed, "--dry-run", "-m"]) == 0
    assert "notes 1, settings 2, seeds 3" in capsys.readouterr().out


def test_hydras_keywords_are_told_their_names():
    with pytest.raises(fmopt.InputError, match="config= and config_dir="):
        fmopt.fit(config_name="mine")
    with pytest.raises(fmopt.InputError, match=r"fmopt\.sweep"):
        fmopt.fit(multirun=True)
