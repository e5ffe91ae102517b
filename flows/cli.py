"""The `discrim` command. Each subcommand imports what it needs when it runs, so that a mistake is reported at once."""

import argparse
import traceback
from collections.abc import Sequence
from typing import NoReturn

from discrim_core.errors import InputError, RunError, printable, redact
from discrim_core.version import VERSION

from . import process, terminal


def _run(args: argparse.Namespace) -> None:
    from discrim_core.config.load import load_config

    loaded = load_config(args.config, args.set)

    from discrim_core.job.plan import make_plan

    from .running import run_plan, run_through_prefect

    plan = make_plan(loaded)
    display = terminal.Display(batches=bool(loaded.config.test and loaded.config.test.each))
    if args.no_prefect:
        run_plan(plan, display)
    else:
        run_through_prefect(plan, display, args.config, args.set)


def _check(args: argparse.Namespace) -> None:
    from discrim_core.config.load import load_config

    loaded = load_config(args.config, args.set)

    from discrim_core.job.dry_run import describe
    from discrim_core.job.plan import make_plan

    terminal.out(describe(make_plan(loaded)))


def _show(args: argparse.Namespace) -> None:
    from discrim_core.io.stores.results import read_results
    from discrim_core.report.listing import listing

    terminal.out(listing(read_results(args.output)))


def _convert(args: argparse.Namespace) -> None:
    from pydantic import ValidationError

    from discrim_core.config.data import Reading

    try:
        keys = Reading.model_validate({key: getattr(args, key) for key in Reading.model_fields})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"--{first['loc'][0]}: {first['msg']}, not {first['input']!r}.") from None

    from discrim_core.io.convert import convert
    from discrim_core.io.readers.table import Dialect

    dialect = Dialect(**keys.model_dump(exclude={"missing"}), missing=tuple(keys.missing))
    for note in convert(args.source, args.dest, dialect, args.chunk_rows):
        terminal.say(f"note: {note}")
    terminal.say(f"Wrote {args.dest}")


def _from_sas(args: argparse.Namespace) -> None:
    from discrim_core.sas.translate import from_sas

    translation = from_sas(args.program, args.step)
    terminal.out(translation.yaml, encoding="utf-8")
    for note in translation.notes:
        terminal.say(f"note: {note}")


def _serve(args: argparse.Namespace) -> None:
    from .serving import serve

    serve(args.configs, args.port)


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > 18 or int(text) < 1:
        raise argparse.ArgumentTypeError(f"needs a whole number from 1, not {text!r}")
    return int(text)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(redact(message)))


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="discrim",
        description="Discriminant analysis as SAS's PROC DISCRIM does it, on data of any size.",
        epilog="Exit status: 0 on success, 2 on a bad config or input, 1 otherwise.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"discrim {VERSION}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", dest="command", required=True)

    def command(name: str, action: object, purpose: str) -> argparse.ArgumentParser:
        # No abbreviations: a script that used one would break when an option is added.
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.set_defaults(action=action)
        return sub

    run = command("run", _run, "run a config, and print its listing")
    check = command("check", _check, "validate a config; print rows, chunks, passes and expected memory")
    for sub in run, check:
        sub.add_argument("config", metavar="CONFIG", help="a YAML file")
        sub.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key, as in rule.k=7; repeatable"
        )
    run.add_argument("--no-prefect", action="store_true", help="run the same stages with no Prefect server")

    show = command("show", _show, "print a finished run's listing")
    show.add_argument("output", metavar="OUTPUT", help="the run's output.path")

    convert = command("convert", _convert, "write any table that discrim reads as chunked Zarr")
    convert.add_argument("source", metavar="SOURCE", help="a file, a store, a glob or a URL")
    convert.add_argument("dest", metavar="DEST", help="the Zarr store to write")
    convert.add_argument("--chunk-rows", type=_count, metavar="N", help="rows in a chunk")
    guesses = convert.add_argument_group("to overrule the reader's guesses")
    guesses.add_argument("--format", help="text, xlsx, sas7bdat, xpt, parquet or zarr")
    guesses.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    guesses.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    guesses.add_argument("--delimiter", metavar="MARK", help="one character, tab, or space for runs of blanks")
    guesses.add_argument("--decimal", metavar="MARK", help="the decimal mark")
    guesses.add_argument("--thousands", metavar="MARK", help="the mark between thousands")
    guesses.add_argument("--header", metavar="LINE", help="the line of the column names, from 1; 0 for none")
    guesses.add_argument("--columns", nargs="+", metavar="NAME", help="names for a file with no header")
    guesses.add_argument(
        "--missing", action="append", default=[], metavar="TEXT", help="a spelling of a missing number; repeatable"
    )

    from_sas = command("from-sas", _from_sas, "print a PROC DISCRIM step as a config")
    from_sas.add_argument("program", metavar="PROGRAM", help="a SAS program")
    from_sas.add_argument("--step", type=_count, metavar="N", help="which PROC DISCRIM step, from 1")

    serve = command("serve", _serve, "run configs on their schedules")
    serve.add_argument("configs", nargs="+", metavar="CONFIG", help="YAML files")
    serve.add_argument(
        "--port", type=_count, help="for the server that starts where none is configured; default 4200, or a free one"
    )
    return top


def status_of(argv: Sequence[str] | None = None) -> int:
    """Run one command, report what went wrong, and return the exit status."""
    args = parser().parse_args(argv)
    try:
        args.action(args)
    except BaseException as error:
        # A library that is interrupted may raise anything.
        if process.stopping() or isinstance(error, KeyboardInterrupt):
            terminal.say("Stopped.")
            return 0 if args.command == "serve" else 1
        if isinstance(error, InputError | RunError):
            terminal.say(f"error: {error}", lines=True)
            return 2 if isinstance(error, InputError) else 1
        terminal.say(traceback.format_exc(), lines=True)
        return 1
    return 0


def main() -> NoReturn:
    terminal.prepare()
    process.stop_on_signals()
    process.leave(status_of())
