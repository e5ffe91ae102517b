"""Sound files that we do not read. Each is named for what it is, with a way round."""

import re
from collections.abc import Sequence

from discrim_core.errors import InputError

_MATLAB = "a MATLAB file. Save the table as CSV, with writetable"
_R = "an R data file. Save the data frame as CSV, with write.csv, or as Parquet"
_ONE_FILE = "It is read only as one unpacked file on a disk: copy it there, and give its own path"
_NUMPY = "a NumPy file. Save its arrays as Zarr, Parquet or CSV, or give them to DiscriminantClassifier in Python"

_BY_OPENING = {
    rb"\*\*COMPRESSED\*\*": "a PROC CPORT file. Save the data set as SAS7BDAT, or with the XPORT engine",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file. Save it as Zarr, Parquet or CSV",
    rb"MATLAB \d\.\d MAT-file|# Created by Octave|Octave-1-[LB]": _MATLAB,
    rb"RD[ABX][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": _R,
    rb"\x93NUMPY": _NUMPY,
    rb"SQLite format 3\0": f"a SQLite database. {_ONE_FILE}",
    rb"(?s).{8}DUCK.\0\0": f"a DuckDB database. {_ONE_FILE}",
    rb"(?s)\0\x01\0\0Standard (Jet|ACE) DB": "an Access database. Export the table as CSV or xlsx",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|%PDF-": "a picture or a PDF document, not a table. Save the table as CSV",
    rb"(?s)\x80[\x02-\x05][\x95(\]}c]": "a Python pickle, which is never loaded. Save the table as Parquet or CSV",
    rb"ARROW1|FEA1\0": "an Arrow or Feather file. Save it as Parquet",
    rb"ORC[\0-\x08\x0e-\x1f]|Obj\x01": "an ORC or Avro file. Save it as Parquet",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip",
    rb"(?s)7z\xbc\xaf|Rar!\x1a|\x1f\x9d|\x04\x22\x4d\x18|.{257}ustar(\x0000|  \0)": (
        "a tar, 7z, RAR, LZ4 or .Z archive. Unpack it, or use zip or gzip"
    ),
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch the file itself",
    rb'(\xef\xbb\xbf)?\s*\[\s*\{\s*"': "a JSON array. Save it as JSON Lines, with one object on each line",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table|\?xml)": (
        "a web page or XML, not a table. Give the address of the file itself, or save it as CSV or xlsx"
    ),
}
_LIBSVM_LINE = rb"[+\-\d.,e]+([ \t]+qid:\d+)?([ \t]+\d+:[+\-\d.eE]+)*"


def refuse_foreign(path: str, start: bytes) -> None:
    """`start` has the first bytes of the file, unpacked."""
    for opening, description in _BY_OPENING.items():
        if re.match(opening, start):
            raise InputError(f"{path} is {description}.")
    if path.lower().endswith(".mat") and b"\0" in start[:20]:  # version 4 has no mark
        raise InputError(f"{path} is {_MATLAB}.")
    if _is_libsvm(start):
        raise InputError(
            f"{path} is in LIBSVM's sparse format, a label and then index:value pairs. Read it with scikit-learn's "
            "load_svmlight_file, and save it as Parquet or CSV. If it is a plain table, set the key format to text."
        )


def refuse_foreign_archive(path: str, members: Sequence[str]) -> None:
    if members and all(member.endswith(".npy") for member in members):
        raise InputError(f"{path} is {_NUMPY}.")
    if "word/document.xml" in members:
        raise InputError(f"{path} is a Word document. Save its table as CSV or xlsx.")


def _is_libsvm(start: bytes) -> bool:
    whole_cells = start.rsplit(maxsplit=1)[:1]  # the last may be cut
    lines = [line.partition(b"#")[0].strip() for line in b"".join(whole_cells).splitlines()]
    rows = list(filter(None, lines))
    return any(b":" in row for row in rows) and all(re.fullmatch(_LIBSVM_LINE, row) for row in rows)
