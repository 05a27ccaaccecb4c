"""The compiled JSON scanner and writer, against the standard library, orjson and pydantic."""

import json
import random
from collections import Counter
from itertools import chain

import numpy as np
import orjson
import pytest
from pydantic import ValidationError

from hopsketch_client.answers import Answers, Matrix, as_length
from hopsketch_client.errors import TooLarge
from hopsketch_client.ids import Ids
from hopsketch_client.questions.batch import BatchRequest
from hopsketch_client.questions.matrix import MatrixRequest
from hopsketch_client.questions.nearest import NearestRequest
from hopsketch_service.api.parse import Parser
from hopsketch_service.codec import render, scan
from hopsketch_service.settings import Limits

LETTERS = 'ab07 ,:[]{}"\\/\0\b\n\t\x1f\x7f\x80é\u07ff\u0800東\ud7ff\ue000\uffff\U00010000😀\U0010ffff'
SPLICES = [
    *(bytes([byte]) for byte in b'[]{},:"\\-0 1.eu\0\x80\xc2\xff'),
    *(b"\\ud800", b"\\udc00", b"\\ud83d\\u0041", b"\\u12", b"\\uD83D\\uDE00", b"\\/", b"\\x", b"-0", b"[]"),
    *(b"\xc0\x80", b"\xe0\x9f\xbf", b"\xed\xa0\x80", b"\xf0\x8f\xbf\xbf", b"\xf4\x90\x80\x80"),
    *(
        b"null",
        b"true",
        b"NaN",
        b'"pairs":[[1,2]],',
        b'"targets":[3],',
        b'"budget":[1],',
        b'"x":{"pairs":[]},',
    ),
]
PARSERS = {model: Parser(model, Limits()) for model in (BatchRequest, MatrixRequest, NearestRequest)}
UNKNOWN = dict.fromkeys(("distance", "lower", "upper", "reachable")) | {
    "exact": False,
    "error": "unknown_node",
}


def text(rng):
    return "".join(rng.choices(LETTERS, k=rng.randrange(6)))


def request(rng, digits=25):
    def node():
        return (
            text(rng)
            if rng.random() < 0.6
            else rng.randint(-(10 ** rng.randrange(digits)), 10 ** rng.randrange(digits))
        )

    def nodes():
        return [node() for _ in range(rng.randrange(4))]

    model, fields = rng.choice(
        [
            (BatchRequest, {"pairs": [[node(), node()] for _ in nodes()], "search": False}),
            (MatrixRequest, {"sources": nodes(), "targets": nodes(), "max_distance": 2.5}),
            (NearestRequest, {"source": node(), "candidates": nodes(), "limit": 3, "budget": None}),
        ]
    )
    fields = dict(rng.sample(list(fields.items()), len(fields)))
    style = rng.choice([{"indent": "\t"}, {"separators": (",", ":")}, {"separators": (" ,\r\n", " : ")}])
    return model, fields, json.dumps(fields, ensure_ascii=rng.random() < 0.5, **style).encode()


def outcome(parse, model, body):
    try:
        fields = parse(PARSERS[model], body)
    except (ValidationError, TooLarge):
        return "refused"
    return fields and {
        name: list(value) if isinstance(value, Ids) else value for name, value in fields.items()
    }


def test_the_scanner_reads_every_body_that_an_encoder_writes():
    rng = random.Random(0)
    for _ in range(1000):
        model, fields, body = request(rng)
        for name in fields.keys() & {"pairs", "sources", "targets", "candidates"}:
            fields[name] = list(map(str, chain(*fields[name]) if name == "pairs" else fields[name]))
        scanned = outcome(Parser.from_plain_body, model, body)
        assert scanned == fields, body
        assert scanned == outcome(Parser.from_any_body, model, body), body


def damaged(rng, body):
    for _ in range(rng.randint(1, 2)):
        at = rng.randrange(len(body) + 1)
        splice = rng.choice([b"", *SPLICES]) if rng.random() < 0.8 else rng.randbytes(1)
        body = body[:at] + splice + body[at + rng.choice([0, 0, 1, 2, 999]) :]
    return body


def orjson_reads(body):
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        return "invalid"


def test_the_scanner_never_changes_what_orjson_reads():
    """With its lists put back, what the scanner leaves is the same document, or is just as invalid."""

    def spelled(value):
        if isinstance(value, list):
            return [spelled(item) for item in value]
        return str(value)

    def put_back(value, lists):
        if not isinstance(value, list):
            return value
        ids, paired = lists[value[0]]
        return [list(pair) for pair in zip(ids[0::2], ids[1::2], strict=True)] if paired else list(ids)

    rng, verdicts = random.Random(2), Counter()
    for _ in range(20_000):
        body = damaged(rng, request(rng, digits=15)[2])
        if not (parts := scan.split(body, 100)):
            continue
        whole, rest = orjson_reads(body), orjson_reads(parts[0])
        verdicts[whole == "invalid"] += 1
        if not isinstance(whole, dict):
            assert (whole == "invalid") == (rest == "invalid"), body
        else:
            expected = {
                name: spelled(value) if isinstance(value, list) else value for name, value in whole.items()
            }
            assert {name: put_back(value, parts[1]) for name, value in rest.items()} == expected, body
    assert min(verdicts[True], verdicts[False]) > 1000


def test_the_scanner_agrees_with_the_general_parser_or_gives_up():
    rng = random.Random(1)
    accepted = 0
    for _ in range(6000):
        model, _, body = request(rng)
        body = damaged(rng, body)
        scanned = outcome(Parser.from_plain_body, model, body)
        assert scanned in (None, outcome(Parser.from_any_body, model, body)), body
        accepted += scanned not in (None, "refused")
    assert accepted > 150


def bounds(rng, shape, decimals):
    units = (2.0 ** rng.uniform(-1, 52, shape)).astype(np.int64)
    units[rng.random(shape) < 0.3] |= 2**51
    upper = units / float(10**decimals)
    lower = np.where(rng.random(shape) < 0.5, upper, units // 20 * 10 / float(10**decimals))
    kind = rng.integers(8, size=shape)
    upper[kind <= 1], lower[kind == 1] = np.inf, np.inf
    upper[kind == 2] = lower[kind == 2] = np.nan
    return lower, upper


@pytest.mark.parametrize("decimals", [0, 1, 3, 9, 15, 16, 22])
@pytest.mark.parametrize("count", [0, 1, 1500])
def test_a_batch_is_written_as_its_answers_spell_themselves(decimals, count):
    rng = random.Random(decimals)
    sources, targets = ([text(rng) for _ in range(count)] for _ in range(2))
    lower, upper = bounds(np.random.default_rng(decimals), count, decimals)
    for max_distance in (None, 1000 / 10**decimals):
        answers = Answers(sources, targets, lower, upper, max_distance)
        unknown = UNKNOWN | ({"within": None} if max_distance else {})
        expected = [
            answer.to_dict() if answer else {"source": source, "target": target, **unknown}
            for source, target, answer in zip(sources, targets, answers, strict=True)
        ]
        written = render.rows_json(answers, decimals)
        assert json.loads(bytes(written)) == {"results": expected}
        paths = [rng.choice([None, [text(rng), "b"]]) for _ in sources]
        texts = list(map(orjson.dumps, paths))
        written = render.rows_json(
            answers, decimals, (b"".join(texts), np.fromiter(map(len, texts), np.int64))
        )
        rows = [row | {"path": path} for row, path in zip(expected, paths, strict=True)]
        assert json.loads(bytes(written)) == {"results": rows}


def test_an_id_is_no_longer_in_a_reply_than_in_the_shortest_request():
    ids = Ids.of([LETTERS + "".join(map(chr, range(32)))])
    answers = Answers(ids, ids, np.ones(1), np.ones(1))
    assert render.rows_json(answers, 0) == orjson.dumps({"results": [answers[0].to_dict()]})


@pytest.mark.parametrize("decimals", [0, 2, 22])
@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (1, 1), (40, 50)])
def test_a_matrix_is_written_row_by_row(decimals, shape):
    lower, upper = bounds(np.random.default_rng(0), shape, decimals)

    def rows(cells):
        return [[None if np.isnan(cell) else as_length(cell) for cell in row] for row in cells.tolist()]

    written = render.matrix_json(Matrix(lower, upper, ['"é']), decimals)
    assert json.loads(bytes(written)) == {"lower": rows(lower), "upper": rows(upper), "unknown": ['"é']}
