"""`sheets.py WORKBOOK FOLDER BYTES [SHEET]` saves the sheets as 0.csv, 1.csv, ... and prints their names.

It runs in a process of its own, with limits on memory and file size. The reader holds a sheet as a full
grid, so one stray cell far down and to the right would otherwise end the caller's process.
"""

import contextlib
import csv
import json
import os
import resource
import sys

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MEMORY_BYTES = 4 << 30


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:  # a sheet keeps 15 digits
        return str(int(cell))
    return str(cell).strip()


def main(path: str, folder: str, most_bytes: str, asked: str | None = None) -> None:
    for limit, most in ((resource.RLIMIT_AS, MEMORY_BYTES), (resource.RLIMIT_CORE, 0)):
        hard = resource.getrlimit(limit)[1]
        with contextlib.suppress(ValueError):  # macOS refuses a limit below the addresses already in use
            resource.setrlimit(limit, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard))
    with open(path, "rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if asked is None:
        wanted = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        by_position = [name for at, name in enumerate(names, 1) if str(at) == asked]
        wanted = ([name for name in names if name.casefold() == asked.casefold()] + by_position)[:1]
    room = int(most_bytes)
    for name in wanted:
        sheet = book.get_sheet_by_name(name)
        with open(os.path.join(folder, f"{names.index(name)}.csv"), "w", encoding="utf-8", newline="") as out:
            out.write("\n" * (sheet.start or (0, 0))[0])  # so that lines are numbered as the rows are
            writer = csv.writer(out)
            for row in sheet.to_python():
                room -= writer.writerow(map(_text, row))
                if room < 0:
                    raise MemoryError
    print(json.dumps(names))


if __name__ == "__main__":
    main(*sys.argv[1:])
