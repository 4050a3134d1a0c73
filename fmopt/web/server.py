"""`fmopt serve`: the page, on this computer only."""

import contextlib
import importlib.util
import socket
from pathlib import Path

from fmopt.errors import InputError
from fmopt.experiments.folder import DEFAULT_PARENT
from fmopt.files import PathName, check_writable

HOST, DEFAULT_PORT = "127.0.0.1", 8765


def serve(*, port: int = DEFAULT_PORT, out: PathName = DEFAULT_PARENT) -> None:
    """Serve the page at 127.0.0.1, and return after Ctrl-C.

    Args:
        port: With 0, any free one. The address is printed.
        out: The folder that the page writes to, and whose runs it lists.

    Raises:
        InputError: If the port or the folder cannot be used, or the `web` extra is missing.
    """
    if not all(map(importlib.util.find_spec, ("fastapi", "uvicorn"))):
        raise InputError("serve needs FastAPI and uvicorn: pip install 'fmopt[web]'")
    check_writable(Path(out))
    with listen(port) as listener, contextlib.suppress(KeyboardInterrupt):
        from fmopt.web.app import make_server

        server, address = make_server(Path(out)), f"http://{HOST}:{listener.getsockname()[1]}/"
        print(f"Open {address}\nRuns are kept in {out}. Ctrl-C stops the server.", flush=True)
        server.run([listener])


def listen(port: int) -> socket.socket:
    """Take the port. This comes before the slow imports, so that a clash is told at once."""
    if type(port) is not int or not 0 <= port <= 65535:
        raise InputError(f"port must be a whole number from 0 to 65535, not {port!r}")
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise InputError(f"cannot use port {port}: {reason}; choose another with port=") from None
