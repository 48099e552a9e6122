"""The flags that every command which flies has. This imports little, so that `--help` is quick."""

import argparse

POLICY_HELP = "a shipped model, a rule, an ONNX file, or module:name of your own"


def add_override_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--set",
        action="append",
        dest="changes",
        default=[],
        metavar="NAME=VALUE",
        help="change the scenario, as in traffic.datagram_mbps=4; may be repeated",
    )
    command.add_argument(
        "-p",
        "--param",
        action="append",
        dest="parameters",
        default=[],
        metavar="NAME:=VALUE",
        help="set a parameter of every router, as in predict:=false; may be repeated",
    )
