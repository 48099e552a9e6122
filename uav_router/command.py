"""How the three commands start and end: one line for a mistake, silence for Ctrl-C."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any, NoReturn

from uav_router.errors import InputError
from uav_router.printable import printable

Handler = Callable[[argparse.Namespace], int | None]

_EXTRA_BY_MODULE = {
    "rclpy": "ros",
    "scapy": "decode",
    **dict.fromkeys(("pymavlink", "pyulog", "rosbags"), "logs"),
    **dict.fromkeys(
        (
            "dateutil",
            "defusedxml",
            "gpxpy",
            "matplotlib",
            "numba",
            "pydantic",
            "scipy",
            "tqdm",
            "yaml",
        ),
        "sim",
    ),
    **dict.fromkeys(("onnx", "pettingzoo", "safetensors", "tensorboard", "torch"), "train"),
}


class Parser(argparse.ArgumentParser):
    """Reports a wrong flag in one line, and prints examples as they are written."""

    def _get_formatter(self) -> argparse.HelpFormatter:
        return argparse.RawDescriptionHelpFormatter(self.prog)

    def _get_value(self, action: argparse.Action, arg_string: str) -> Any:
        """A choice takes any letter case."""
        spelt = {str(each).lower(): each for each in action.choices or ()}
        return super()._get_value(action, spelt.get(arg_string.lower(), arg_string))

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def add_command(
    commands: Any, name: str, handler: Handler, summary: str, example: str
) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name, help=summary, description=summary, epilog=f"example:\n  {example}"
    )
    command.set_defaults(handler=handler)
    return command


def require(*modules: str) -> None:
    """Fail now, in one line, for what only a child process would import."""
    for module in modules:
        if find_spec(module) is None:
            raise ModuleNotFoundError(name=module)


def dispatch(parser: Parser, argv: Sequence[str] | None) -> int:
    """Run the chosen subcommand's `handler` and return the exit status.

    Handlers import what they need themselves, so that `--help` stays quick.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's names, in an ASCII locale
    arguments = parser.parse_args(argv)
    try:
        return arguments.handler(arguments) or 0
    except InputError as error:
        message = str(error)
    except ImportError as error:
        module = (error.name or "").partition(".")[0]
        if module not in _EXTRA_BY_MODULE:
            raise
        extra = _EXTRA_BY_MODULE[module]
        fault = "is missing" if isinstance(error, ModuleNotFoundError) else "is too old or broken"
        message = f"{module} {fault}: install the '{extra}' extra (pip install '.[{extra}]')"
    except MemoryError:
        message = "there is not enough memory: shorten duration_s, or lower uavs or the seeds"
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    print(f"{parser.prog}: {printable(' '.join(message.splitlines()))}", file=sys.stderr)
    return 2
