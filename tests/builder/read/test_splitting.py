"""Our table splitter against Python's csv module, on seeded random tables."""

import csv
import io
import random

import pytest

from hopsketch_builder.read.table.splitting import Dialect, split_blocks
from hopsketch_client.errors import BadInput

PIECES = [*'ab7,;|\t ""\\#%/\'{\n\r', "\r\n", "é", "🦉"]


def ours(text, delimiter, draw):
    """Split the text in blocks that end at random line breaks."""
    blocks = [b""]
    for line in text.encode().splitlines(keepends=True):
        blocks[-1] += line
        blocks += [b""] * (draw.random() < 0.3)
    found = split_blocks(filter(None, blocks), Dialect(delimiter, ""))
    return [(rows.cells(row), int(rows.lines[row])) for rows in found for row in range(len(rows))]


def theirs(text, delimiter):
    reader, line = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter), 1
    for row in reader:
        if any(row):
            yield row, line
        line = reader.line_num + 1


@pytest.mark.parametrize("delimiter", ",;|\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_rows_and_line_numbers_match_the_csv_module(delimiter, quoting):
    draw = random.Random(f"{delimiter}{quoting}")

    def cell():
        text = "".join(draw.choices(PIECES, k=draw.randrange(6)))
        # By design, a bare field loses the blanks around it, and `{'` opens a dictionary.
        return text if quoting == csv.QUOTE_ALL else text.strip(" \t").replace("{'", "{")

    for _ in range(400):
        text, ending = "", draw.choice(["\n", "\r\n", "\r"])
        for _ in range(draw.randint(1, 6)):
            line = io.StringIO()
            row = [cell() for _ in range(draw.randint(1, 5))]
            csv.writer(line, delimiter=delimiter, quoting=quoting).writerow(row)
            text += line.getvalue().removesuffix("\r\n") + ending
        assert ours(text, delimiter, draw) == list(theirs(text, delimiter)), repr(text)


@pytest.mark.parametrize("delimiter", ",\t ")
def test_any_text_is_split_or_refused_alike_wherever_its_blocks_end(delimiter):
    draw = random.Random(delimiter)

    def outcome(text):
        try:
            return ours(text, delimiter, draw)
        except BadInput as error:
            return str(error)

    for _ in range(1000):
        text = "".join(draw.choices(PIECES, k=draw.randrange(40))) + "\n"
        assert outcome(text) == outcome(text), repr(text)
