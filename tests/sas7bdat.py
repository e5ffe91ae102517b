"""Write a SAS7BDAT file of numbers, which no Python library does. It has just what ReadStat and pandas look at."""

import struct

import numpy as np

MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
HEADER_BYTES = 1024
POINTER_BYTES = 12
META, DATA, MIXED = 0, 0x100, 0x200


def write_sas7bdat(path, names, values, release="9.0401M6", padded=True, compressed=False, page_bytes=4096):
    """A little-endian file of 32 bits. `padded` aligns the first rows to 8 bytes, as SAS does and Stat/Transfer not."""
    row_bytes = 8 * len(names)
    data = np.ascontiguousarray(values, "<f8").reshape(-1).view(np.uint8)
    n_subheaders = 5 + len(names)
    rows_at = 24 + POINTER_BYTES * n_subheaders
    padding = b"\xa1\x0c\xa1\x0c" if padded and rows_at % 8 else b""
    room = page_bytes - rows_at - len(padding) - sum(map(len, _subheaders(names, 0, 0, compressed)))
    n_first = 0 if compressed else min(len(values), room // row_bytes)
    described = [(block, 0, 0) for block in _subheaders(names, len(values), n_first, compressed)]
    first_rows = padding + data[: n_first * row_bytes].tobytes()
    pages = [_page(META if compressed else MIXED, described, n_first, first_rows, page_bytes)]

    step = (page_bytes - 24) // (2 * row_bytes + POINTER_BYTES if compressed else row_bytes)
    for start in range(n_first, len(values), step):
        rows = data[start * row_bytes : (start + step) * row_bytes].reshape(-1, row_bytes)
        if compressed:  # SAS leaves a row whole where packing would not shorten it
            packed = [min(row.tobytes(), _packed(row), key=len) for row in rows]
            blocks = [(block, 4 if len(block) < row_bytes else 0, 1) for block in packed]
            pages.append(_page(META, blocks, 0, b"", page_bytes))
        else:
            pages.append(_page(DATA, [], len(rows), rows.tobytes(), page_bytes))

    header = bytearray(MAGIC.ljust(HEADER_BYTES, b"\0"))
    header[32:40] = b"\x22\x22\0\x22\x22\x01\x022"
    header[70] = 62  # Windows-1252
    header[84:92] = b"SAS FILE"
    struct.pack_into("<III", header, 196, HEADER_BYTES, page_bytes, len(pages))
    header[216:224] = release.encode()
    with open(path, "wb") as file:
        file.writelines([header, *pages])
    return path


def _subheaders(names, n_rows, n_first, compressed):
    row_size = bytearray(b"\xf7" * 4 + bytes(476))
    struct.pack_into("<II", row_size, 20, 8 * len(names), n_rows)
    struct.pack_into("<I", row_size, 36, len(names))
    struct.pack_into("<I", row_size, 60, n_first)
    column_size = b"\xf6" * 4 + struct.pack("<II", len(names), 0)
    text = bytes(10) + (b"SASYZCRL" if compressed else b" " * 8) + b" " * 8
    name_entries = b""
    attributes = b""
    for position, name in enumerate(names):
        name_entries += struct.pack("<HHHH", 0, 2 + len(text), len(name), 0)
        attributes += struct.pack("<IIHBB", 8 * position, 8, 4, 1, 0)
        text += name.encode().ljust(8)
    formats = [struct.pack("<i", -1026) + bytes(48)] * len(names)
    described = [
        _listing(-3, text + bytes(2)),
        _listing(-1, bytes(6) + name_entries),
        _listing(-4, bytes(6) + attributes),
    ]
    return [bytes(row_size), column_size, *described, *formats]


def _listing(signature, contents):
    return struct.pack("<iH", signature, len(contents) + 2) + contents + bytes(8)


def _packed(row):
    """Each number is eight bytes to copy; or four zeros, and then four bytes to copy."""
    numbers = [number.tobytes() for number in row.reshape(-1, 8)]
    return b"".join(b"\x87" + number if any(number[:4]) else b"\xf2\x83" + number[4:] for number in numbers)


def _page(kind, subheaders, n_rows, rows, page_bytes):
    """`subheaders` has each one's bytes, how it is stored, and whether it may be a row."""
    page = bytearray(page_bytes)
    struct.pack_into("<HHH", page, 16, kind, len(subheaders) + n_rows, len(subheaders))
    end = page_bytes
    for index, (block, storage, may_be_row) in enumerate(subheaders):
        end -= len(block)
        page[end : end + len(block)] = block
        struct.pack_into("<IIBB", page, 24 + POINTER_BYTES * index, end, len(block), storage, may_be_row)
    rows_at = 24 + POINTER_BYTES * len(subheaders)
    page[rows_at : rows_at + len(rows)] = rows
    return page
