"""What the server refuses. Every request goes to a server that the test has started."""

import http.client
import importlib.util
import json
import os
import shutil

import pytest

from fmopt.cli.main import main
from fmopt.web import guards
from fmopt.web.record import stored_name
from fmopt.web.server import listen


def raw_get(client, target):
    """Send `target` as it is: httpx would tidy its dots away."""
    connection = http.client.HTTPConnection("127.0.0.1", client.base_url.port)
    try:
        connection.request("GET", target)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def test_it_listens_on_loopback_and_tells_of_a_taken_port(out, capsys):
    with listen(0) as taken:
        host, port = taken.getsockname()
        assert host == "127.0.0.1"
        assert main(["serve", f"port={port}", f"out={out}"]) == 2
    assert f"cannot use port {port}" in capsys.readouterr().err


@pytest.mark.parametrize(
    "word", ["port=70000", "port=-1", "port=x", "host=any", "note.wav", "overwrite=true", "--cfg"]
)
def test_bad_arguments_are_refused(word, out, capsys):
    assert main(["serve", word, f"out={out}"]) == 2
    assert "port" in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    assert main(["serve"]) == 2
    assert "fmopt[web]" in capsys.readouterr().err


def test_foreign_requests_are_refused(client, out):
    port = client.base_url.port
    for headers in (
        {"Host": f"elsewhere.test:{port}"},
        {"Host": f"127.0.0.1.elsewhere.test:{port}"},
        {"Host": "127.0.0.1"},
        {"Origin": "http://elsewhere.test"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ):
        assert client.get("/", headers=headers).status_code == 403, headers
        assert client.post("/api/matches", headers=headers).status_code == 403, headers
    assert not any(out.iterdir())

    own = {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert client.get("/api/runs", headers=own).status_code == 200
    assert client.get("/", headers=link).status_code == 200
    assert client.get("/api/runs", headers=link).status_code == 403


def test_nothing_outside_out_is_served_listed_or_bred(client, out, root):
    outside = out.parent / "out-private"
    outside.mkdir()
    shutil.copy(root / "examples/chowning_brass.json", outside / "patch.json")
    (outside / "metrics.json").write_text('{"model": "simple"}')
    shutil.copytree(root / "tests/samples/family_v1", outside / "family")
    for name in ("inside.json", ".hidden.json", "notes.txt"):
        (out / name).write_text("{}")
    for link, target in {"file.json": "patch.json", "folder": "", "families": ""}.items():
        (out / link).symlink_to(outside / target)
    (out / "metrics.json").symlink_to(outside / "metrics.json")
    (out / "loop.json").symlink_to(out / "loop.json")
    os.mkfifo(out / "pipe.json")

    assert raw_get(client, "/files/inside.json") == (200, b"{}")
    names = ["../out-private/patch.json", "../out/inside.json", f"{outside}/patch.json"]
    names += ["file.json", "folder/patch.json", ".hidden.json", "loop.json", "pipe.json"]
    for name in names:
        assert raw_get(client, f"/files/{name}")[0] == 404, name
        assert client.post("/api/families", json={"patches": [name]}).status_code == 404, name
    for target in (
        "/files/%2e%2e%2fout-private%2fpatch.json",
        "/files/inside.json%00.json",
        f"/files/{'n' * 5000}.json",
        "/files/notes.txt",
        "/static/../../report/templates/page.html",
        "/api/families/family/1",
        "/api/matches/..",
        "/docs",
    ):
        assert raw_get(client, target)[0] == 404, target
    assert client.get("/api/runs").json() == {"runs": []}
    assert "leads out" in client.post("/api/families", json={}).json()["error"]
    assert len(list(outside.iterdir())) == 3


def test_uploads_are_capped_as_they_arrive(client, out, monkeypatch):
    monkeypatch.setattr(guards, "MAX_UPLOAD_MB", 0.01)
    monkeypatch.setattr(guards, "MAX_JSON_MB", 0.001)
    for body in (bytes(12_000), iter([bytes(4000)] * 3)):
        response = client.post("/api/matches?file=a.wav", content=body)
        assert (response.status_code, "0.01 MB" in response.json()["error"]) == (413, True)
    assert not any((out / "matches").iterdir())
    assert client.post("/api/families", json={"model": "x" * 2000}).status_code == 413

    # The refusal does not wait for the end of a body that has none.
    connection = http.client.HTTPConnection("127.0.0.1", client.base_url.port, timeout=120)
    connection.putrequest("POST", "/api/matches?file=a.wav")
    connection.putheader("Transfer-Encoding", "chunked")
    connection.endheaders(b"4000\r\n" + bytes(0x4000) + b"\r\n")
    assert connection.getresponse().status == 413
    connection.close()


def test_requests_choose_only_among_listed_settings(client, out):
    for settings, cause in (
        ({"model._target_": "fmopt.models.Simple"}, "no setting 'model._target_'"),
        ({"+hydra.searchpath": "[]"}, "no setting"),
        ({"out": "elsewhere"}, "no setting 'out'"),
        ({"model": "../config"}, "there is no model"),
        ({"optimizer": "ga,de"}, "there is no optimizer"),
        ({"experiment": "luo2017"}, "experiment is not valid"),
        ({"note": "${seed}"}, "note must be"),
        ({"note": "A4\n"}, "note must be"),
        ({"carriers": "33"}, "carriers is not valid"),
        ({"seed": "range(3)"}, "seed is not valid"),
        ({"start": "nan"}, "start is not valid"),
    ):
        response = client.post("/api/matches", params=settings)
        assert (response.status_code, cause in response.json()["error"]) == (400, True), settings
    for body in (
        {"_target_": "x"},
        {"model": "dx7"},
        {"model": "\ud800"},
        {"carriers": 99},
        {"note": "B9"},
        {"patches": ["a.json"], "note": "A3"},
        [],
    ):
        headers = {"Content-Type": "application/json"}
        response = client.post("/api/families", content=json.dumps(body), headers=headers)
        assert response.status_code == 400, body
    assert "needs its name" in client.post("/api/matches", content=b"RIFF").json()["error"]
    assert not any(out.iterdir())


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("Trumpet C#4 <b>.wav", "Trumpet C#4 <b>.wav"),
        ("../../a.wav", "a.wav"),
        ("C:\\takes\\a.wav", "a.wav"),
        ("..", "recording"),
        ("a\0\n.wav", "a\ufffd\ufffd.wav"),
        ("é" * 300 + "x.wav", "é" * 97 + "x.wav"),
    ],
)
def test_an_uploads_name_is_one_ordinary_files(given, stored):
    assert stored_name(given) == stored
