"""The `edgemon` command: parsing and printing only.

Each subcommand is a module with `add_arguments(parser)` and `execute(options)`, listed in `_COMMANDS_BY_TASK`. Its
docstring is its help. It imports what it needs only when it runs, so that every command starts quickly.
"""

import argparse
import io
import itertools
import os
import sys
import textwrap
from collections.abc import Sequence
from types import ModuleType

from edgemon.cli import (
    alarm,
    backup,
    baseline,
    check,
    demo,
    export,
    identify,
    import_,
    init,
    inspect,
    prepare,
    reference,
    report,
    reprocess,
    restore,
    retrack,
    retry,
    run,
    sensor,
    shapes,
    status,
)
from edgemon.errors import EdgemonError
from edgemon.support.logs import print_error
from edgemon.support.memory import collect_garbage_rarely
from edgemon.version import __version__

_COMMANDS_BY_TASK = {
    "Try it out": (demo,),
    "Look at one file": (inspect, identify),
    "Set up and run a site": (init, prepare, check, run),
    "See the results": (status, report, export, shapes, alarm),
    "Teach it the bridge": (reference, sensor, baseline, import_, retrack),
    "Look after the data": (retry, reprocess, backup, restore),
}
_PURPOSE = "Identify a bridge's vibration modes from accelerometer records, and track them\nover time."
_EPILOG = """`edgemon COMMAND --help` explains a command. Start with `edgemon demo`.
Exit status: 0 on success, 1 on failure, 2 on bad usage."""
_HELP_WIDTH = 80


def build_parser() -> argparse.ArgumentParser:
    # argparse cannot group subcommands, so its own list is hidden and ours stands in the description.
    parser = argparse.ArgumentParser(
        prog="edgemon",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description="\n\n".join([_PURPOSE, *(_describe_task(*each) for each in _COMMANDS_BY_TASK.items())]),
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"edgemon {__version__}")
    commands = parser.add_subparsers(prog="edgemon", metavar="COMMAND", required=True, help=argparse.SUPPRESS)
    for module in itertools.chain(*_COMMANDS_BY_TASK.values()):
        command = commands.add_parser(
            _command_name(module),
            description=module.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation that works today would break when a flag is added
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def _describe_task(task: str, modules: Sequence[ModuleType]) -> str:
    lines = [f"{task}:"]
    for module in modules:
        name, summary = f"  {_command_name(module):11}", (module.__doc__ or "").partition("\n")[0]
        lines += textwrap.wrap(summary, _HELP_WIDTH, initial_indent=name, subsequent_indent=" " * len(name))
    return "\n".join(lines)


def _command_name(module: ModuleType) -> str:
    return module.__name__.rpartition(".")[2].rstrip("_")  # `import_` is named so because `import` is a keyword


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell is no failure
    try:
        exit_status: int = options.execute(options)
        sys.stdout.flush()
        return exit_status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again on exit
        return 1
    except (EdgemonError, OSError) as error:
        print_error(f"edgemon: {error}")
        return 1
    except KeyboardInterrupt:
        return 130
