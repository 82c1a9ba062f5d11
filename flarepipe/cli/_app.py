"""The `flarepipe` command: its list of commands, and how failures end."""

import _thread
import atexit
import gc
import inspect
import io
import os
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from flarepipe import FlarepipeError, __version__
from flarepipe._display import IN_WORDS
from flarepipe._threads import use_one_thread
from flarepipe.cli._commands import catalog, evaluate, fit, import_arrays, preprocess, report, status
from flarepipe.cli._fetch import fetch
from flarepipe.cli._flags import for_typer
from flarepipe.cli._predict import predict
from flarepipe.cli._run import demo, run
from flarepipe.cli._simulate import simulate

COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo,
    "run": run,
    "fetch": fetch,
    "preprocess": preprocess,
    "import": import_arrays,
    "fit": fit,
    "evaluate": evaluate,
    "report": report,
    "predict": predict,
    "status": status,
    "catalog": catalog,
    "simulate": simulate,
}


def _bare_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class Command(TyperCommand):
    """Its `--help` shows no type beside a switch, where Typer would print `<bool>`."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


app = typer.Typer(cls=Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _name, _function in COMMANDS.items():
    app.command(_name, cls=Command)(for_typer(_name, _function))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"flarepipe {__version__}")
        raise typer.Exit


@app.callback()
def _flarepipe(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """From SDO cutouts of GOES flares to Tensor-GPST fits and honest scores.

    Start with `flarepipe demo`, then: fetch, preprocess, fit, evaluate, report.
    """


def _unraisable(event: Any) -> None:
    """A Ctrl-C that lands in a finaliser would be printed and lost, so it is sent again."""
    if event.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(event)


def _how_to_save_memory() -> str:
    command = next((COMMANDS[word] for word in sys.argv[1:] if word in COMMANDS), _flarepipe)
    flags = [f"--{name}" for name in ("jobs", "memory") if name in inspect.signature(command).parameters]
    if flags:
        return f"Lower {' or '.join(flags)} and run again."
    return "Close other programs, or give less data at a time, and run again."


def main() -> None:
    atexit.register(gc.freeze)  # spares the search for cycles among all that was imported
    use_one_thread()
    sys.unraisablehook = _unraisable
    warnings.formatwarning = lambda message, *args, **kwargs: f"Warning: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=IN_WORDS)
    try:
        app(prog_name="flarepipe")
    except FlarepipeError as error:
        sys.exit(f"Error: {error}")
    except MemoryError:
        sys.exit(f"Error: out of memory. Nothing stored is lost. {_how_to_save_memory()}")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        sys.exit(
            f"Error: {error.filename or 'a file operation failed'}: {cause}. Correct that and run again."
        )
