"""Checks of an output's path, be it an index or a file."""

import os
from collections.abc import Iterable
from itertools import product

from hopsketch_client.errors import InvalidRequest


def refuse_inputs(inputs: Iterable[str | None], outputs: Iterable[str | None]) -> None:
    for path, output in product(filter(None, inputs), filter(None, outputs)):
        if os.path.isfile(path) and os.path.exists(output) and os.path.samefile(output, path):
            raise InvalidRequest(f"the output would replace the input {path}; choose another name")
