"""Match, Breed and Runs through their routes."""

import base64
import io
import json
import re
import shutil
import signal
import subprocess
import sys
from urllib.parse import quote

import httpx
import numpy as np
import pytest
import soundfile

import fmopt
from fmopt.breeding.levels import TARGET_LUFS, loudness_lufs
from fmopt.cli.main import main
from fmopt.experiments.config import compose
from fmopt.web import listening
from fmopt.web.app import make_app
from fmopt.web.settings import MatchSettings
from tests.helpers import reed, sine_amplitude

ODD_NAME = "-it's $(echo x) `y` a=b ${seed} #é.wav"
SETTINGS = {"model": "simple", "carriers": 2, "optimizer": "de", "seed": 3, "note": "A3"}


def heard(response):
    assert response.status_code == 200, response.text
    return soundfile.read(io.BytesIO(response.content))


@pytest.fixture(scope="module")
def matched(serving, tmp_path_factory, note_file):
    """A match that an earlier server made: it must survive the restart."""
    out = tmp_path_factory.mktemp("it's out")
    with serving(out) as client:
        name = client.start(note_file.read_bytes(), file=ODD_NAME, start=0.1, **SETTINGS)
        assert client.finished(name)["state"] == "done"
    with serving(out) as client:
        yield client, f"/api/matches/{quote(name)}", out / "matches" / name


def test_the_command_repeats_the_run(matched, tmp_path):
    client, url, folder = matched
    result = client.get(url).json()
    assert result["title"] == ODD_NAME
    # A real shell splits the command.
    script = f"fmopt() {{ printf '%s\\n' \"$@\"; }}; {result['command']}"
    words = subprocess.check_output(["sh", "-c", script], encoding="utf-8").splitlines()
    assert main([*words, f"out={tmp_path}"]) == 0
    for name in ("patch.json", "config.yaml"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()


def test_every_listed_setting_reaches_the_config():
    asked = MatchSettings(**SETTINGS, motion="smooth", noise=True, start=1e-5, seconds=2)
    words = ["model=simple", "model.carriers=2", "optimizer=de", "motion=smooth", "noise=true"]
    words += ["seed=3", "note=A3", "start=0.00001", "seconds=2"]
    assert compose(asked.overrides()) == compose(words)
    assert compose(MatchSettings(experiment="best").overrides()) == compose(["experiment=best"])


def test_the_pictures_show_the_notes_harmonics(matched):
    client, url, _ = matched
    picture = client.get(url).json()["picture"]
    decibels = (np.array(picture["harmonics"][0][:4]) / 255 - 1) * picture["range_db"]
    assert decibels == pytest.approx(20 * np.log10(np.array([25, 10, 18, 6]) / 25), abs=0.3)
    levels = np.frombuffer(base64.b64decode(picture["spectrograms"][0]), np.uint8)
    middle = levels.reshape(picture["columns"], -1)[picture["columns"] // 2]
    assert middle.argmax() / len(middle) * picture["top_hz"] == pytest.approx(220, abs=20)


def test_both_sides_are_equally_long_and_loud(matched):
    client, url, _ = matched
    sides = [heard(client.get(f"{url}/sound?of={side}")) for side in ("recording", "match")]
    assert [len(samples) / rate for samples, rate in sides] == pytest.approx([0.5, 0.5])
    assert [loudness_lufs(*side) for side in sides] == pytest.approx([TARGET_LUFS] * 2, abs=0.01)


def test_the_solos_make_up_the_match(matched):
    client, url, _ = matched
    whole, _ = heard(client.get(f"{url}/sound"))
    solos = [heard(client.get(f"{url}/sound?solo={number}")) for number in (1, 2)]
    parts = np.array([samples for samples, _ in solos]).T
    gains = np.linalg.lstsq(parts, whole)[0]
    assert np.abs(parts @ gains - whole).max() < 1e-3
    assert gains.min() > 0.99
    assert max(loudness_lufs(*solo) for solo in solos) < TARGET_LUFS + 0.01
    assert client.get(f"{url}/sound?solo=3").status_code == 400


def test_a_key_plays_its_own_pitch(matched):
    client, url, _ = matched
    samples, rate = heard(client.get(f"{url}/sound", params={"note": "C#4"}))
    assert sine_amplitude(samples, 277.18, rate) > 100 * sine_amplitude(samples, 220, rate)


@pytest.mark.parametrize("rate", [2000, 384_000])
def test_rates_that_browsers_refuse_are_converted(rate):
    sine = np.sin(2 * np.pi * 440 * np.arange(rate // 2) / rate)
    samples, new_rate = soundfile.read(io.BytesIO(listening.encoded(0.5 * sine, rate)))
    assert (new_rate, len(samples)) == (48000, 24000)
    assert sine_amplitude(samples, 440, new_rate) == pytest.approx(0.5, rel=1e-3)


def test_a_family_starts_from_a_match(matched):
    client, _, folder = matched
    patches = [f"matches/{folder.name}/patch.json"]
    name = client.post("/api/families", json={"patches": patches}).json()["name"]
    generation = client.get(f"/api/families/{name}/1").json()
    assert (generation["family"]["model"], generation["family"]["envelope"]) == (
        "simple",
        "matched",
    )
    wavs = [base64.b64decode(sound["wav"]) for sound in generation["sounds"]]
    sounds = [soundfile.read(io.BytesIO(wav)) for wav in set(wavs)]
    assert [loudness_lufs(*sound) for sound in sounds] == pytest.approx([TARGET_LUFS] * 10, abs=0.1)


def test_a_bad_upload_names_its_cause_and_leaves_nothing(client, out):
    silence = io.BytesIO()
    soundfile.write(silence, 0 * reed(), 22050, format="WAV")
    for name, content, cause in (
        ("a.wav", b"", "a.wav is empty"),
        ("b.wav", b"some text", "b.wav is not an audio file"),
        ("c.wav", silence.getvalue(), "c.wav is silent"),
    ):
        assert client.finished(client.start(content, file=name))["error"].startswith(cause)
    assert not any((out / "matches").iterdir())


def test_closing_the_server_keeps_the_best_so_far(serving, out, held_search):
    with serving(out) as client:
        running = client.start(seconds=0.3, optimizer="ga")
        client.until(running, lambda status: len(status["curve"]) > 1)
        waiting = client.start(seconds=0.3)
        assert client.get(f"/api/matches/{waiting}").json()["stage"] == "Waiting"
    assert [path.name for path in (out / "matches").iterdir()] == [running]
    assert json.loads((out / "matches" / running / "metrics.json").read_text())["interrupted"]


def test_a_family_survives_a_restart(serving, out):
    with serving(out) as client:
        asked = {"envelope": "struck", "carriers": 1, "note": "C3"}
        url = f"/api/families/{client.post('/api/families', json=asked).json()['name']}"
        assert "rate at least one" in client.post(f"{url}/1/breed", json={}).json()["error"]
        client.put(f"{url}/1/4/rating", json={"stars": 5})
        assert client.post(f"{url}/1/breed", json={}).json() == {"number": 2}
        saved = client.post(f"{url}/2/3/save").json()["path"]
        before = client.get(f"{url}/2").json()
    with serving(out) as client:
        assert client.get(f"{url}/2").json() == before
        assert client.get(f"{url}/3").status_code == 404
    assert (before["sounds"][0]["parents"], before["sounds"][2]["saved"]) == ([4], saved)
    samples, _ = soundfile.read(io.BytesIO(base64.b64decode(before["sounds"][2]["wav"])))
    assert np.abs(fmopt.render(out / saved) - samples).max() < 1e-3


def test_runs_are_listed_even_when_damaged(client, out, root):
    shutil.copytree(root / "tests/samples/sweep_v1", out / "study")
    shutil.copytree(root / "tests/samples/family_v1", out / "families/old")
    shutil.copytree(next(out.glob("study/run/jobs/86/*")), out / "oboe")
    (out / "broken").mkdir()
    (out / "broken/metrics.json").write_text("{")
    runs = {run["path"]: run for run in client.get("/api/runs").json()["runs"]}
    assert set(runs) == {"study/run", "study/tuning", "families/old", "oboe", "broken"}
    assert (runs["study/run"]["jobs"], runs["families/old"]["generations"]) == (2, 2)
    assert (runs["oboe"]["title"], runs["oboe"]["breeds"]) == ("oboe_E4.wav", True)
    assert "not valid JSON" in runs["broken"]["problem"]


def test_the_sample_of_version_1_still_opens(matched, root):
    client, _, folder = matched
    old = shutil.copytree(folder, folder.with_name("old"))
    shutil.copy(root / "tests/samples/match_v1.json", old / "match.json")
    (old / "recording" / ODD_NAME).rename(old / "recording/reed.wav")
    result = client.get("/api/matches/old").json()
    assert result["command"].endswith(" model=simple model.carriers=2 optimizer=de start=0.1")
    assert result["curve"][-1] == ["Searching", 180, 0.21]
    for text, cause in (
        ('{"format_version": 2}', "upgrade fmopt"),
        (old.joinpath("match.json").read_text().replace("simple", "x; y"), "'settings'"),
    ):
        (old / "match.json").write_text(text)
        assert cause in client.get("/api/matches/old").json()["error"]


def test_the_manual_lists_exactly_the_routes(root, out):
    paths = make_app(out).openapi()["paths"]
    routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    manual = (root / "docs/web.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `((?:GET|POST|PUT) \S+)`", manual, re.MULTILINE)) == routes


def test_the_command_serves_until_ctrl_c(out, root):
    command = [sys.executable, "-m", "fmopt", "serve", "port=0", f"out={out}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=root, **pipes) as server:
        try:
            page = httpx.get(server.stdout.readline().split()[-1], trust_env=False, timeout=300)
        finally:
            server.send_signal(signal.SIGINT)
        assert (server.communicate()[1], server.returncode) == ("", 0)
    assert "<title>fmopt</title>" in page.text
