import os

from hopsketch.copies.holds import IDLE_SECONDS, Hold, expire_holds
from hopsketch_builder import update
from support.copies import index_bytes, largest_file, strays


def rebuild(index):
    update(index, add=[(0, os.urandom(4).hex())], compact=True, threads=1)


def age(index, copy, seconds):
    when = (index / "copy.holds" / copy).stat().st_mtime - seconds
    os.utime(index / "copy.holds" / copy, (when, when))


def test_a_hold_keeps_one_version_until_it_moves_on_or_lies_idle(source):
    hold, name = Hold(source, "slow"), largest_file(source)
    hold.take()
    content = (source / name).read_bytes()
    rebuild(source)
    age(source, "slow", IDLE_SECONDS)
    assert hold.find(name)[0].read_bytes() == content  # which renews it
    expire_holds(source)
    assert hold.find(name)
    assert not Hold(source, "other").find(name)
    hold.take()
    assert not hold.find(name)
    age(source, "slow", IDLE_SECONDS)
    expire_holds(source)
    assert strays(source) == set()


def test_holds_keep_at_most_two_indexes_and_the_idlest_goes_first(source):
    names = {}
    for copies in ("a", "bc", "d"):  # two that share a version count once
        rebuild(source)
        for copy in copies:
            Hold(source, copy).take()
            names[copy] = largest_file(source)
    rebuild(source)
    age(source, "a", 10)
    expire_holds(source)
    assert [copy for copy, name in names.items() if Hold(source, copy).find(name)] == ["b", "c", "d"]
    kept = {(status := (source / name).stat()).st_ino: status.st_size for name in strays(source)}
    assert sum(kept.values()) <= 2 * index_bytes(source)
