"""What each subcommand does. Each imports what it needs when it runs, so that a mistake is reported at once."""

import argparse

from discrim_core.errors import InputError

from . import running, signals, terminal


def run(args: argparse.Namespace) -> None:
    (running.run_alone if args.no_prefect else running.run_through_prefect)(args.config, args.set)


def check(args: argparse.Namespace) -> None:
    from discrim_core.config.load import load_config

    loaded = load_config(args.config, args.set)

    from discrim_core.job.dry_run import describe
    from discrim_core.job.kept_columns import check_kept
    from discrim_core.job.plan import make_plan

    plan = make_plan(loaded)
    check_kept(plan)
    terminal.out(describe(plan))


def show(args: argparse.Namespace) -> None:
    from discrim_core.io.stores.results import read_results
    from discrim_core.report.listing import listing

    try:
        text = listing(read_results(args.output))
    except InputError:
        from discrim_core.job.history import read_history
        from discrim_core.job.runs import compare_runs, runs_in
        from discrim_core.report.comparison import comparison
        from discrim_core.report.history import history_listing

        history = read_history(args.output)
        if history is None and not runs_in(args.output):
            raise
        text = history_listing(history) if history else comparison(compare_runs([args.output]))
    terminal.out(text)


def compare(args: argparse.Namespace) -> None:
    from discrim_core.job.runs import compare_runs
    from discrim_core.report.comparison import comparison

    text = comparison(compare_runs(args.outputs), args.format)
    terminal.out(text, encoding=None if args.format == "text" else "utf-8")


def convert(args: argparse.Namespace) -> None:
    from pydantic import ValidationError

    from discrim_core.config.data import Reading

    try:
        given = {key: getattr(args, key, None) for key in Reading.model_fields}
        keys = Reading.model_validate({key: value for key, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"--{first['loc'][0]}: {first['msg']}, not {first['input']!r}.") from None

    from discrim_core.io.convert import convert
    from discrim_core.io.readers.table import Dialect

    dialect = Dialect(**keys.model_dump(exclude={"missing"}), missing=tuple(keys.missing))
    for note in convert(args.source, args.dest, dialect, args.chunk_rows):
        terminal.say(f"note: {note}")
    terminal.say(f"Wrote {args.dest}")


def from_sas(args: argparse.Namespace) -> None:
    from discrim_core.sas.translate import from_sas

    translation = from_sas(args.program, args.step)
    terminal.out(translation.yaml, encoding="utf-8")
    for note in translation.notes:
        terminal.say(f"note: {note}")


def sas(args: argparse.Namespace) -> None:
    from discrim_core.sas.session import run_program

    run_program(args.program, data=args.data, output=args.output, show=terminal.out, say=terminal.say)


def export(args: argparse.Namespace) -> None:
    from discrim_core.export.command import export

    if text := export(args.model, args.to, args.dialect, args.table, args.output, terminal.say):
        terminal.out(text, encoding="utf-8")


def serve(args: argparse.Namespace) -> None:
    from ..server.serve import serve_configs

    serve_configs(args.configs, args.port, terminal.say, signals)
