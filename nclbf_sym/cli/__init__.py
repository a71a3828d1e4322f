"""The `nclbf` command: the only part of the toolkit that prints."""

import sys
from collections.abc import Sequence

from nclbf_sym.cli import console
from nclbf_sym.cli.arguments import parse
from nclbf_sym.errors import ProblemError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        from nclbf_sym.cli.commands import COMMANDS

        return COMMANDS[arguments.command](arguments)
    except SystemExit as stop:  # argparse has printed its help or its complaint
        console.show("", end="")
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    except ProblemError as error:
        console.tell("error", *str(error).splitlines())
        return 2
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        console.tell("error", f"{place}{error.strerror or error}")
        return 2
    except Exception as error:
        console.unexpected(error)
        return 3
