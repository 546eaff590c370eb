"""The `stream-mil` command: finding the subcommand, and turning a failure into one sentence."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from stream_mil._errors import FitError, SettingsError, StreamMILError

# A subcommand's module is imported only when it runs, so that --help answers at once.
COMMANDS = {
    "demo": "Watch real data warm up, get binned and refit, on an embedded broker.",
    "worker": "Discretize a Kafka topic, with a warm-up and periodic refits.",
    "fit": "Fit a scheme on every record of some files.",
    "apply": "Discretize a file with a scheme.",
    "refit": "Replay a topic or files, fit again, and publish to the running workers.",
    "schemes": "List, compare, roll back, pin, publish and export schemes.",
    "output-schema": "Print the output's schema, for a registry that workers may not write to.",
    "report": "Write an HTML page of bins, drift and history.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f"stream_mil._cli.commands.{cmd_name.replace('-', '_')}")
        command: click.Command = module.command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="stream-mil", prog_name="stream-mil")
def cli() -> None:
    """Turn the numeric fields of a stream into bins.

    Every option can also come from a variable, such as STREAM_MIL_REFIT_EVERY for --refit-every,
    or from a TOML file given with --config.
    """


def main() -> NoReturn:
    # The work is not linear algebra, and each idle BLAS thread costs start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Otherwise pydantic looks through every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # Imports and batches make many objects and few cycles; the default would keep sweeping them.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        code = cli.main(prog_name="stream-mil", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        hint = f" See '{error.ctx.command_path} --help'." if error.ctx else ""
        _fail(f"{_without_stray_secret(error.format_message())}{hint}", 2)
    except click.ClickException as error:
        _fail(error.format_message(), 1)
    except (click.Abort, KeyboardInterrupt):
        _fail("Interrupted.", 1)
    except FitError as error:
        from stream_mil._cli.logs import with_options

        _fail(with_options(str(error)), 1)
    except StreamMILError as error:
        _fail(str(error), 2 if isinstance(error, SettingsError) else 1)
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python must not try to flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.", 1)
    sys.exit(code if isinstance(code, int) else 0)


def _without_stray_secret(message: str) -> str:
    if message.startswith("Got unexpected extra argument"):
        if any(word.startswith(("-X", "--client-setting")) for word in sys.argv):
            return "Got an extra argument; each -X takes one word, KEY=VALUE."
        if any(word.startswith("--registry") for word in sys.argv):
            return "Got an extra argument; --registry and each --registry-setting take one word."
    return message


def _fail(sentence: str, code: int) -> NoReturn:
    from stream_mil._cli.logs import log_failure

    log_failure(sentence)
    sys.exit(code)
