"""List the bundled problems, or print one to start from.

For example: tdse-xp examples ionization-1d > mine.toml
"""

import argparse
import io
import sys

from tdse_xp.cli.console import ExitCode, print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to print")


def main(arguments: argparse.Namespace) -> int:
    from tdse_xp.config import example_description, example_names, example_text

    if arguments.name is None:
        print_table({name: example_description(name) for name in example_names()})
        return ExitCode.DONE
    text = example_text(arguments.name)
    if isinstance(sys.stdout, io.TextIOWrapper):  # TOML is UTF-8, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(text)
    return ExitCode.DONE
