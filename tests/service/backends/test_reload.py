"""The supervisor's side of a swap. Whole swaps, with real processes, are in process/test_lifecycle.py."""

from types import SimpleNamespace

import numpy as np

from hopsketch_builder import build
from hopsketch_service.backends import reload
from hopsketch_service.pools import Pools
from hopsketch_service.settings import Settings


def test_a_swap_is_counted_and_logged_before_workers_may_serve_it(tmp_path, monkeypatch):
    noted = []

    def note(event, **_):
        noted.append((event, folder._approved[:]))

    monkeypatch.setattr(reload, "log", note)
    build(np.array([[0, 1]]), tmp_path / "index")
    folder = reload.IndexFolder(tmp_path / "index", True, Pools(Settings()), SimpleNamespace(count=note))
    old = folder._approved[:]
    build(np.array([[0, 1], [1, 2]]), tmp_path / "index")
    folder.supervise()
    with folder.current.index as index:
        assert folder._approved[:].startswith(index.id.encode())
    assert noted == [("reloads", old), ("index_swapped", old)]
