"""`discrim from-sas`: one PROC DISCRIM step as a config, with nothing run."""

import os
from dataclasses import dataclass

from discrim_core.errors import InputError, printable

from .configs import as_yaml, output_name, without_secrets
from .language.macro_values import with_plain_values
from .language.statements import read_program
from .language.steps import Step, steps
from .translator import Translator


@dataclass(frozen=True)
class Translation:
    yaml: str
    notes: list[str]  # they head the YAML too, as comments


def from_sas(path: str, step: int | None = None) -> Translation:
    """Translate one PROC DISCRIM step of a program: the first, unless `step` counts to another from 1."""
    name = printable(os.fsdecode(path))
    program = list(steps(with_plain_values(read_program(path), name)))
    ours = [index for index, found in enumerate(program) if found.procedure == "discrim"]
    if not ours:
        others = " ".join(_other_analyses(program)[:1]) or "Check that each is closed."
        raise InputError(f"{name} has no PROC DISCRIM step outside comments and quotes. {others}")
    lines = ", ".join(str(program[index].head.line) for index in ours[:40])
    if step is not None and not 1 <= step <= len(ours):
        raise InputError(f"{name} has no step {step}. Choose from 1 to {len(ours)}: PROC DISCRIM is at line {lines}.")
    chosen = ours[(step or 1) - 1]
    translator = Translator(name, program[chosen], program[:chosen])
    if step is None and len(ours) > 1:
        translator.notes.append(f"This is the first of {len(ours)} steps (lines {lines}). Choose another with --step.")
    number = f"-{step or 1}" if len(ours) > 1 else ""
    config = translator.config(f"out/{output_name(path)}{number}")
    notes = [without_secrets(note) for note in dict.fromkeys(translator.notes + _other_analyses(program)[:40])]
    title = f"From the PROC DISCRIM step at line {program[chosen].head.line} of {os.path.basename(name)}."
    return Translation(as_yaml(config, [title, *notes]), notes)


def _other_analyses(program: list[Step]) -> list[str]:
    return [
        f"line {step.head.line}: PROC {step.procedure.upper()} is not translated. `discrim sas` runs it."
        for step in program
        if step.procedure in ("stepdisc", "candisc")
    ]
