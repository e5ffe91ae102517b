"""The command's subcommands and their options."""

import argparse
from collections.abc import Callable
from typing import NoReturn

from discrim_core.errors import printable, redact
from discrim_core.version import VERSION

from . import commands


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
        epilog="Exit status: 0 on success, 2 on a bad config or input, 3 on a failed check, 1 otherwise.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"discrim {VERSION}")
    subparsers = top.add_subparsers(title="commands", metavar="COMMAND", dest="command", required=True)

    def command(name: str, action: Callable[[argparse.Namespace], None], purpose: str) -> argparse.ArgumentParser:
        # No abbreviations: a script that used one would break when an option is added.
        sub = subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.set_defaults(action=action)
        return sub

    run = command("run", commands.run, "run a config, and print its listing")
    check = command("check", commands.check, "validate a config; print rows, chunks, passes and expected memory")
    for sub in run, check:
        sub.add_argument("config", metavar="CONFIG", help="a YAML file")
        sub.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key, as in rule.k=7; repeatable"
        )
    run.add_argument("--no-prefect", action="store_true", help="run the same stages with no Prefect server")

    show = command("show", commands.show, "print a run's listing; for a folder of runs or batches, a line for each")
    show.add_argument("output", metavar="OUTPUT", help="the run's output.path")

    compare = command("compare", commands.compare, "set finished runs side by side, and test each against the first")
    compare.add_argument("outputs", nargs="+", metavar="OUTPUT", help="a run's output.path, or a folder of runs")
    compare.add_argument("--format", choices=["text", "csv", "markdown", "latex"], default="text", help="default text")

    convert = command("convert", commands.convert, "write any table that discrim reads as chunked Zarr")
    convert.add_argument("source", metavar="SOURCE", help="a file, a store, a glob or a URL")
    convert.add_argument("dest", metavar="DEST", help="the Zarr store to write")
    convert.add_argument("--chunk-rows", type=_count, metavar="N", help="rows in a chunk")
    guesses = convert.add_argument_group("to overrule the reader's guesses")
    guesses.add_argument(
        "--format", help="text, xlsx, xls, ods, sas7bdat, xpt, sav, dta, arff, jsonl, parquet, delta or zarr"
    )
    guesses.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    guesses.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    guesses.add_argument("--delimiter", metavar="MARK", help="one character, tab, or space for runs of blanks")
    guesses.add_argument("--decimal", metavar="MARK", help="the decimal mark")
    guesses.add_argument("--thousands", metavar="MARK", help="the mark between thousands")
    guesses.add_argument("--header", metavar="LINE", help="the line of the column names, from 1; 0 for none")
    guesses.add_argument("--columns", nargs="+", metavar="NAME", help="names for a file with no header")
    guesses.add_argument("--table", metavar="NAME", help="the table of a database")
    guesses.add_argument("--query", metavar="SQL", help="in place of --table: one SELECT")
    guesses.add_argument("--transpose", action="store_true", help="the file has a column for each sample")
    guesses.add_argument("--skip", nargs="+", action="extend", metavar="LINE", help="lines to pass over")
    guesses.add_argument("--join", metavar="PATH", help="a second table, row for row, whose columns are added")
    guesses.add_argument(
        "--missing", action="append", default=[], metavar="TEXT", help="a spelling of a missing number; repeatable"
    )

    from_sas = command("from-sas", commands.from_sas, "print a PROC DISCRIM step as a config")
    from_sas.add_argument("program", metavar="PROGRAM", help="a SAS program")
    from_sas.add_argument("--step", type=_count, metavar="N", help="which PROC DISCRIM step, from 1")

    sas = command("sas", commands.sas, "run a SAS program's DISCRIM, STEPDISC and CANDISC steps")
    sas.add_argument("program", metavar="PROGRAM", help="a SAS program")
    sas.add_argument("--data", metavar="FOLDER", help="a folder in which to look for the program's files")
    sas.add_argument("--output", metavar="FOLDER", help="where step-1, step-2 and so on go; default out/PROGRAM")

    export = command("export", commands.export, "write a normal-theory model as SQL or ONNX")
    export.add_argument("model", metavar="MODEL", help="a run's output, its model.zarr, or an OUTSTAT= table")
    export.add_argument("--to", required=True, choices=["sql", "onnx"])
    export.add_argument("--dialect", choices=["sqlite", "duckdb", "postgresql"], help="for sql")
    export.add_argument("--table", metavar="NAME", help="for sql: the table to score, or SCHEMA.NAME")
    export.add_argument("--output", metavar="FILE", help="needed for onnx; sql is printed without it")

    serve = command("serve", commands.serve, "run configs on their schedules")
    serve.add_argument("configs", nargs="+", metavar="CONFIG", help="YAML files")
    serve.add_argument(
        "--port", type=_count, help="for the server that starts where none is configured; default 4200, or a free one"
    )
    return top
