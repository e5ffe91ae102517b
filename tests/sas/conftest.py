"""Running a program's text, with its files beside it."""

import json

import pytest

from discrim_core import InputError
from discrim_core.sas.language.statements import statements
from discrim_core.sas.session import Session, run_program


class Programs:
    def __init__(self, folder):
        self.folder = folder / "program"
        self.data = folder / "data"
        self.output = folder / "out"
        self.folder.mkdir()
        self.data.mkdir()
        self.said = []
        self.shown = []

    @property
    def notes(self):
        return "\n".join(self.said)

    def library(self, text):
        """What a program that holds no analysis leaves."""
        session = Session("p.sas", [self.folder, self.data], self.output, print, self.said.append, None)
        with pytest.raises(InputError, match="runs no PROC DISCRIM"):
            session.run(list(statements(text)))
        return session.library

    def columns(self, text, name="_last_"):
        """A data set by column, with None for a missing number."""
        data = self.library(text).data_set(name)
        columns = {variable.name: data.column(variable.name) for variable in data.variables}
        return {name: [None if v != v else v for v in column] for name, column in columns.items()}

    def run(self, text, client):
        path = self.folder / "p.sas"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        run_program(
            str(path), str(self.data), str(self.output), show=self.shown.append, say=self.said.append, client=client
        )

    def results(self, step):
        return json.loads((self.output / f"step-{step}/results.json").read_text("utf-8"))


@pytest.fixture
def run(programs):
    """Runs a program, and gives the words of each line that it shows."""

    def run(text):
        programs.run(text, None)
        return [line.split() for line in "\n".join(programs.shown).splitlines()]

    return run


@pytest.fixture
def programs(tmp_path):
    return Programs(tmp_path)
