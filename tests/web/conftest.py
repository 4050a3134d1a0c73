import contextlib
import threading
import time
from urllib.parse import quote

import pytest

pytest.importorskip("fastapi", reason="the web extra is not installed")
pytest.importorskip("uvicorn", reason="the web extra is not installed")
httpx = pytest.importorskip("httpx")

from fmopt.web import jobs  # noqa: E402
from fmopt.web.app import make_server  # noqa: E402
from fmopt.web.server import listen  # noqa: E402

# Only a hang should ever reach this, however busy the machine is and whatever must be compiled.
PATIENCE_S = 300


class Client(httpx.Client):
    """A client of a real server on this machine."""

    def finished(self, name):
        return self.until(name, lambda status: status["state"] in ("done", "failed"))

    def until(self, name, is_reached):
        deadline = time.monotonic() + PATIENCE_S
        while not is_reached(status := self.get(f"/api/matches/{quote(name)}").json()):
            assert time.monotonic() < deadline, status
            time.sleep(0.1)
        return status

    def start(self, content=None, **settings):
        response = self.post("/api/matches", params=settings, content=content)
        assert response.status_code == 202, response.text
        return response.json()["name"]


@contextlib.contextmanager
def _serving(out):
    server = make_server(out)
    with listen(0) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with Client(base_url=url, timeout=PATIENCE_S, trust_env=False, verify=False) as client:
                client.get("/")
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="session")
def serving():
    return _serving


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def client(out):
    with _serving(out) as client:
        yield client


@pytest.fixture
def held_search(monkeypatch):
    """Make each search pause after two reports until it is told to stop, so that nothing races."""
    run_fit = jobs.run_fit

    def held(*arguments, watch, **options):
        reports = []

        def wait(progress):
            reports.append(watch(progress))
            while len(reports) > 1 and not watch(progress):
                time.sleep(0.05)
            return len(reports) > 1

        return run_fit(*arguments, watch=wait, **options)

    monkeypatch.setattr(jobs, "run_fit", held)
