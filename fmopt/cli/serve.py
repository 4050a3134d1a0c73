"""`fmopt serve`."""

from fmopt.cli.arguments import DONE, Arguments
from fmopt.errors import InputError
from fmopt.experiments.folder import DEFAULT_PARENT
from fmopt.web.server import DEFAULT_PORT, serve


def run(arguments: Arguments) -> int:
    """Serve the page until Ctrl-C."""
    ports = [word.removeprefix("port=") for word in arguments.overrides if word.startswith("port=")]
    others = [word for word in arguments.overrides if not word.startswith("port=")]
    others += map(str, arguments.paths)
    if arguments.overwrite or arguments.config or arguments.config_dir or arguments.show_config:
        others.append("overwrite=" if arguments.overwrite else "a config")
    if others:
        raise InputError(f"serve takes only port= and out=, not {others[0]}")
    port = ports[-1] if ports else str(DEFAULT_PORT)
    if not (port.isdecimal() and len(port) <= 5):
        raise InputError(f"port must be a whole number from 0 to 65535, not {port!r:.40}")
    serve(port=int(port), out=arguments.out or DEFAULT_PARENT)
    return DONE
