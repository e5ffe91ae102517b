"""The compiled parser against Python's `float` and the other parsers; and rows that are staged in memory."""

import random
import subprocess
import sys

import numpy as np
import pytest

from discrim_core import InputError, machine
from discrim_core.io.readers import shelf
from discrim_core.io.readers.notation import Notation
from discrim_core.io.readers.text import delimited, parsers, plain
from discrim_core.io.readers.text.blocks import LineBlock


def compiled(cells):
    block = LineBlock(1, len(cells), "".join(f"a,{cell}\n" for cell in cells).encode())
    rows = plain.PlainParser(["kind", "x"], ["x"], [], ",", Notation(), 1).parse(block)
    return rows and rows.numbers[:, 0]


@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:.16E}", "{:+.15g}", "{:.6g}", '"{!r}"', " {:.17g} "])
def test_numbers_have_the_bits_that_python_gives(form):
    rng = np.random.default_rng(0)
    exponents = np.concatenate([rng.integers(-60, 12, 20_000), rng.integers(30, 80, 5000), np.zeros(20_000)])
    cells = [form.format(value) for value in (rng.normal(size=len(exponents)) * 10.0**exponents).tolist()]
    assert compiled(cells).tobytes() == np.array([float(cell.strip('"')) for cell in cells]).tobytes()


def test_a_number_near_the_middle_of_two_floats_is_right_or_left_to_arrow():
    chance = random.Random(0)
    n_read = 0
    for _ in range(3000):
        shift = chance.randrange(4)
        middle = (2 * chance.randrange(2**52, 2**53) + 1) * 5**shift
        cell = f"{middle + chance.choice([-1, 0, 1])}e-{shift}"
        found = compiled([cell])
        assert found is None or found[0] == float(cell)
        n_read += found is not None
    assert n_read > 1000


def test_any_cell_is_read_as_python_reads_it_or_not_at_all():
    chance = random.Random(1)
    parts = ["0", "0" * 9, "1", "75", "12345678", ".", ".", "e", "E", "-", "+", " ", "x", ":", "/", "é"]
    for _ in range(10_000):
        cell = "".join(chance.choices(parts, k=chance.randint(1, 5)))
        found = compiled([cell])
        if found is not None:
            assert repr(found.item()) == repr(float("nan" if cell.strip() in ("", ".", ".E") else cell)), cell


@pytest.mark.parametrize("seed", range(40))
def test_the_three_parsers_agree_on_untidy_files(seed, read, saved, monkeypatch):
    chance = random.Random(seed)
    delimiter, mark = chance.choice([(",", "."), (";", ","), ("\t", ".")])
    odd = ["", "NA", " 7 ", '"8"', "-999", "?", "inf", "1..2", '"a', "1e5", delimiter, '""', "\n"]
    lines = [delimiter.join(["x", "kind", "y", "tag"])]
    for row in range(400):
        cells = [f"{chance.random():.4f}", chance.choice(["a", " b", '"é"', "1.0", ""]), f"{row % 9}.25", f" t{row}"]
        if chance.random() < 0.01:
            cells[chance.randrange(4)] = chance.choice(odd)
        lines.append(delimiter * 3 if chance.random() < 0.003 else delimiter.join(cells).replace(".", mark))
    path = saved(chance.choice(["\n", "\r\n"]).join(lines))
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1)
    monkeypatch.setattr(plain, "LISTED_CELLS", seed % 2 * 1000)
    monkeypatch.setattr(parsers, "is_large", lambda *_: True)

    def outcome(few_cells, compiled_cells):
        monkeypatch.setattr(parsers, "FEW_CELLS", few_cells)
        monkeypatch.setattr(parsers, "COMPILED_CELLS", compiled_cells)
        try:
            found = read(path, ids=["tag"], missing=("?", "-999"), in_memory=True)
        except InputError as error:
            return str(error).partition(", column")[0].partition(" has ")[0].partition(":")[0]
        return found.numbers, found.labels, found.ids, found.warnings, found.table.place(300)

    assert outcome(0, 0) == outcome(0, 10**9) == outcome(10**9, 10**9)


@pytest.mark.parametrize(("kept", "n_held"), [(10**9, "all"), (40_000, "some"), (1000, "none")])
def test_rows_past_the_budget_go_to_disk(kept, n_held, read, saved, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1)
    monkeypatch.setattr(shelf, "UNCOUNTED_BYTES", 0)
    monkeypatch.setattr(shelf, "budget", machine.Budget())
    monkeypatch.setattr(machine, "MOST_KEPT", kept)
    rows = "".join(f"t{row},{'ab'[row % 2]},{row}.5,2\n" for row in range(300))
    for name in "1.csv", "2.csv":
        folder = saved(f"tag,kind,x,y\n{rows}Total,,45000,600\n", f"parts/{name}").parent
    found = read(folder, ids=["tag"], in_memory=True)
    assert found.numbers == [[row + 0.5, 2] for row in range(300)] * 2
    assert (found.labels, found.ids) == (["a", "b"] * 300, [f"t{row}" for row in range(300)] * 2)
    assert (found.table.shelf.in_memory, (tmp_path / "scratch").exists()) == (n_held != "none", n_held != "all")


def test_a_small_plain_file_is_read_without_arrow(saved):
    script = """if True:
        import sys
        from discrim_core.io.readers.sources import open_source
        from discrim_core.io.readers.table import ColumnSelection
        wanted = ColumnSelection(("x",), labels=("kind",), ids=("kind",), guessed=True, in_memory=True)
        table = open_source(sys.argv[1]).table(wanted, "unused")
        table.numbers(["x"], 0, 2), table.labels("kind", 0, 2), table.ids("kind", 0, 2)
        print({"pyarrow", "numba", "fsspec", "psutil"} & set(sys.modules))"""
    path = saved("kind,x\na,1.5\nb,NA\n")
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "set()\n"
