"""Following a page of the manual as its reader would.

A fence names its language, which says what is done with the block:

    yaml         Saved under the last `NAME.yaml` in the prose before it. A whole config is run, unless a later block
                 names it. A fragment is completed, and validated.
    sh           Each line is run. It must exit with 0, or with N if it ends in `# exits with N`.
    python, sas  Run.
    json         Parsed.
    csv          Its lines are in the last `NAME.csv` in the prose before it.
    text output  Its lines were printed by the last block that ran. Here and in csv, `...` stands for any text.
    text         Left alone.

A second word, as in `yaml not-run`, marks what installs something, or needs a cluster, a server, a URL or files of the
reader's own. Such a block is only parsed and validated.
"""

import ast
import io
import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import yaml
from discrim_flows.cli import status_of
from discrim_flows.cli.arguments import parser

from discrim_core.config.load import load_config

FENCED = re.compile(r"^(?P<indent> *)```(?P<fence>[^\n]*)\n(?P<text>.*?)^ *```$", re.DOTALL | re.MULTILINE)
# An example whose mark was forgotten must not install, deploy or connect to anything.
PROGRAMS = {"discrim", "mkdir", "cp", "mv", "cat", "head", "ls"}
REACHES_OUT = re.compile(r"://|\$[{(]|discrim serve|\baddress\b|\bdask_")
SHELL_OPERATORS = {">", ">>", "<", "|", "&&", ";"}


@dataclass
class Block:
    line: int
    prose: str  # since the block before
    fence: str
    text: str

    def file(self, ending):
        names = re.findall(rf"`([\w./-]+\.{ending})`", self.prose)
        return Path(names[-1] if names else f"job.{ending}")

    def save(self, ending):
        path = Path(self.file(ending).name)
        path.write_text(self.text, "utf-8")
        return path

    def commands(self):
        lines = self.text.replace("\\\n", " ").splitlines()
        return [line for line in lines if shlex.split(line, comments=True)]


def blocks(markdown):
    prose_start = 0
    for found in FENCED.finditer(markdown):
        line = markdown.count("\n", 0, found.start()) + 1
        text = re.sub(rf"(?m)^{found['indent']}", "", found["text"])
        yield Block(line, markdown[prose_start : found.start()], found["fence"], text)
        prose_start = found.end()


def follow(page):
    """Do what each block says, in order, in the working directory."""
    Reader(list(blocks(page.read_text("utf-8")))).read(page.name)


class Reader:
    def __init__(self, blocks):
        self.unread = blocks
        self.names = {}  # of the page's Python
        self.printed = ""

    def read(self, name):
        while self.unread:
            block = self.unread.pop(0)
            try:
                self.act_on(block)
            except BaseException as error:
                error.add_note(f"In the block at line {block.line} of {name}:\n{block.text}")
                raise

    def act_on(self, block):
        if block.fence in ("sh", "python", "sas"):
            assert_local(block)
        match block.fence.split():
            case ["yaml"]:
                self.config(block)
            case ["sh"]:
                self.printed = "".join(run_line(line) for line in block.commands())
            case ["python"]:
                with redirect_stdout(io.StringIO()) as printed:
                    exec(block.text, self.names)
                self.printed = printed.getvalue()
            case ["sas"]:
                self.printed = run_line(f"discrim sas {block.save('sas')}")
            case ["json"]:
                json.loads(block.text)
            case ["csv"]:
                assert_shown(block.text, block.file("csv").read_text("utf-8"))
            case ["text", "output"]:
                assert_shown(block.text, self.printed)
            case ["text"]:
                pass
            case ["yaml", "not-run"]:
                validate(block.save("yaml"))
            case ["sh", "not-run"]:
                parse_commands(block)
            case ["python", "not-run"]:
                run_imports(block.text)
            case ["sas", "not-run"]:
                run_line(f"discrim from-sas {block.save('sas')}")
            case _:
                raise AssertionError(f"The fence {block.fence!r} is not one that {__file__} describes.")

    def config(self, block):
        path = block.save("yaml")
        is_whole = validate(path)
        runs_later = any(later.fence in ("sh", "python") and path.name in later.text for later in self.unread)
        if is_whole or runs_later:
            assert_local(block)
        if is_whole and not runs_later:
            self.printed = run_line(f"discrim run {path} --no-prefect")


def assert_local(block):
    assert not REACHES_OUT.search(block.text), "It may reach beyond its folder: mark it not-run."


def validate(path):
    """Validate a config, with any keys that a fragment leaves to the reader. Returns whether it needed none."""
    text = path.read_text("utf-8")
    sections = yaml.safe_load(text)
    needed = {"output.path": "out"}
    if "model" not in sections:
        needed |= {"train.path": "train.csv", "train.class": "group"}
    if sections.keys() & {"model", "test", "checks"} or "database" in sections.get("output", {}):
        needed["test.path"] = "*.csv"
    if "checks" in sections and "test" not in sections:
        needed["test.each"] = "true"
    if sections.get("experiment", {}).get("grid", "auto") != "auto":
        needed["validate.folds"] = "10"

    def is_given(key):
        section, name = key.split(".")
        return name in sections.get(section, {})

    added = [f"{key}={value}" for key, value in needed.items() if not is_given(key)]
    variables = {
        name: "postgresql://localhost/example" if name.endswith("URL") else "example"
        for name in re.findall(r"\$\{(\w+)\}", text)
    }
    with mock.patch.dict(os.environ, variables):
        load_config(path, added)
    return not added


def run_line(line):
    """Run a command, and return what it printed. Most run in this process, which spares them their start."""
    program, *arguments = shlex.split(line, comments=True)
    assert program in PROGRAMS, f"The tests do not run {program}: mark the block not-run."
    needs_shell = program != "discrim" or SHELL_OPERATORS.intersection(arguments) or "*" in line
    if needs_shell or (arguments[0] == "run" and "--no-prefect" not in arguments):
        command = f'discrim() {{ {shlex.quote(sys.executable)} -P -m discrim_flows "$@"; }}\n{line}'
        done = subprocess.run(["bash", "-c", command], stdout=subprocess.PIPE, text=True, timeout=300)
        status, printed = done.returncode, done.stdout
    else:
        with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as stream:
            status = status_of(arguments)
        stream.seek(0)
        printed = stream.read()
    promised = re.search(r"# exits with (\d)", line)
    assert status == (int(promised[1]) if promised else 0), f"{line} exited with {status}"
    return printed


def parse_commands(block):
    subprocess.run(["bash", "-n"], input=block.text, text=True, check=True)
    for line in block.commands():
        program, *arguments = shlex.split(line, comments=True)
        if program == "discrim":
            operators = [at for at, word in enumerate(arguments) if word in SHELL_OPERATORS]
            parser().parse_args(arguments[: min(operators, default=None)])


def run_imports(source):
    imports = [node for node in ast.parse(source).body if isinstance(node, ast.Import | ast.ImportFrom)]
    exec(compile(ast.Module(imports, []), "example", "exec"), {})


def assert_shown(excerpt, whole):
    """Each line of the excerpt is a line of the whole, but for its spacing."""
    lines = [" ".join(line.split()) for line in whole.splitlines()]
    for shown in excerpt.splitlines():
        pattern = ".*".join(re.escape(part) for part in " ".join(shown.split()).split("..."))
        assert any(re.fullmatch(pattern, line) for line in lines), f"{shown!r} is not in:\n{whole[-3000:]}"
