"""Copies between folders: what arrives, what is fetched, and which history it has."""

import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hopsketch
from hopsketch.copies import copier
from hopsketch.copies.sources import FolderSource
from hopsketch.copies.version import Version
from hopsketch.storage.manifest import read_manifest
from hopsketch_builder import build, update
from hopsketch_builder.write.publish import starting_build
from hopsketch_cli.main import app
from support.copies import damage, index_bytes, largest_file, strays

RELEASED = sorted(Path(__file__).parents[1].glob("storage/released/*.tar.gz"))


def copy(source, destination, **options):
    return copier.copy(FolderSource(source), destination, **options)


def nodes(index):
    with hopsketch.open(index, verify=True) as opened:
        return set(opened.nodes(limit=10_000))


def test_only_what_is_lacking_is_fetched(source, tmp_path):
    assert copy(source, backup := tmp_path / "new/backup").fetched == index_bytes(source)
    assert copy(source, backup).fetched == 0
    before = Version.of(source).files
    update(source, add=[(1, "newer")])
    added = [file.bytes for name, file in Version.of(source).files.items() if name not in before]
    assert copy(source, backup).fetched == sum(added) < index_bytes(source) / 2
    update(source, compact=True, threads=1)
    assert copy(source, backup).fetched == index_bytes(source)
    assert (read_manifest(backup), strays(backup)) == (read_manifest(source), set())
    assert {"new", "newer"} < nodes(backup)
    assert not any((backup / name).stat().st_mode & 0o222 for name in Version.of(backup).files)


def test_the_first_edit_of_a_copy_starts_its_own_history(source, tmp_path):
    histories = [copy(source, tmp_path / "copy").manifest.history]
    for node in "ab":
        update(tmp_path / "copy", add=[(0, node)])
        histories.append(read_manifest(tmp_path / "copy").history)
    assert read_manifest(source).history == histories[0] != histories[1] == histories[2]


def test_a_restore_starts_a_history_and_the_version_still_rises(source, tmp_path):
    copy(source, backup := tmp_path / "backup")
    assert not copy(backup, source).is_restore, "nothing has changed"
    assert copier.promote(source) is None
    seen = {read_manifest(source).history}
    for _ in range(2):  # the second time, the backup's history is already another one
        update(source, add=[(0, "regretted")])
        last = read_manifest(source)
        assert copy(backup, source).is_restore
        assert read_manifest(source).version > last.version
        history = read_manifest(source).history
        assert history not in seen
        assert "regretted" not in nodes(source)
        seen.add(history)
    update(source, add=[(0, "later")])
    assert read_manifest(source).history == history


def test_a_shipped_index_has_its_sources_history_unless_it_goes_back(source, tmp_path):
    copy(source, earlier := tmp_path / "earlier")
    update(source, add=[(0, "later")])
    build([(1, 2)], other := tmp_path / "other", threads=1)
    shipped = [copy(each, tmp_path / "served") for each in (source, earlier, other)]
    assert [each.is_restore for each in shipped] == [False, True, False]
    assert read_manifest(tmp_path / "served") == read_manifest(other)


@pytest.mark.parametrize("archive", RELEASED, ids=lambda path: path.name)
def test_a_released_index_keeps_its_format_until_it_is_promoted(archive, tmp_path):
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path / "old", filter="data")
    old = next((tmp_path / "old").rglob("manifest.json")).parent
    copy(old, new := tmp_path / "new")
    assert Version.of(new).text == Version.of(old).text
    assert copier.promote(new).history != read_manifest(old).history
    assert (nodes(new), read_manifest(new).patch) == (nodes(old), read_manifest(old).patch)


@pytest.mark.parametrize("harm", [damage, Path.unlink])
def test_a_damaged_source_is_never_published_and_a_damaged_copy_is_mended(source, tmp_path, harm):
    copy(source, backup := tmp_path / "backup")
    harm(backup / (name := largest_file(source)))
    assert copy(source, backup).fetched == (source / name).stat().st_size
    before = nodes(backup)
    update(source, add=[(0, "later")], compact=True, threads=1)
    harm(source / (name := largest_file(source)))
    with pytest.raises(hopsketch.BadIndex, match=name):
        copy(source, backup)
    assert nodes(backup) == before


def test_a_restore_replaces_a_damaged_manifest(source, tmp_path):
    copy(source, tmp_path / "backup")
    damage(source / "manifest.json")
    assert copy(tmp_path / "backup", source)[1:] == (True, 0)
    assert "new" in nodes(source)


class Meddling(FolderSource):
    """Calls `meddle` once, when the first file is asked for."""

    def __init__(self, index, meddle):
        super().__init__(index)
        self.todo = [meddle]

    def read(self, name, start):
        while self.todo:
            self.todo.pop()()
        return super().read(name, start)


def test_a_rebuild_of_the_source_does_not_disturb_a_copy(source, tmp_path):
    before = read_manifest(source)
    copier.copy(Meddling(source, lambda: update(source, compact=True, threads=1)), tmp_path / "copy")
    assert read_manifest(tmp_path / "copy") == before != read_manifest(source)
    assert "new" in nodes(tmp_path / "copy")


def test_the_destination_takes_edits_meanwhile_even_if_they_remove_what_the_copy_counted_on(source, tmp_path):
    copy(source, backup := tmp_path / "backup")
    update(source, add=[(0, "regretted")], remove=[(0, "new")])
    update(backup, add=[(0, "kept")])
    copier.copy(Meddling(backup, lambda: update(source, compact=True, threads=1)), source)
    assert nodes(source) == nodes(backup)


def test_copies_beside_edits_and_rebuilds_are_whole_versions(source, tmp_path):
    def edit():
        for at in range(12):
            update(source, add=[(0, f"edit {at}")], compact=at % 4 == 3, threads=1)

    first, versions = read_manifest(source).version, set()
    with ThreadPoolExecutor(1) as pool:
        editing = pool.submit(edit)
        while not editing.done():
            versions.add(version := copy(source, tmp_path / "copy").manifest.version)
            edited = {node for node in nodes(tmp_path / "copy") if node.startswith("edit")}
            assert edited == {f"edit {at}" for at in range(version - first)}
        editing.result()
    assert len(versions) > 1


def test_one_copy_at_a_time(source, tmp_path):
    with pytest.raises(hopsketch.BuildFailed, match="another copy"):
        copier.copy(Meddling(source, lambda: copy(source, tmp_path / "copy")), tmp_path / "copy")


def test_a_build_and_a_copy_exclude_each_other(source, tmp_path):
    """Or the build would replace what was restored, and then apply the edits that the restore took back."""
    copy(source, backup := tmp_path / "backup")
    with starting_build(source), pytest.raises(hopsketch.BuildFailed, match="a build is about to replace"):
        copy(backup, source)
    update(source, add=[(0, "later")])
    with pytest.raises(hopsketch.BuildFailed, match="another copy"):
        copier.copy(Meddling(backup, lambda: build([(1, 2)], source, threads=1)), source)


def test_the_command_says_what_it_did_or_why_not(source, tmp_path):
    def run(*words):
        result = CliRunner().invoke(app, ["copy", *map(str, words)], env={"HOPSKETCH_REPLICA_KEY": None})
        return str(result.exception or result.stdout)

    assert f"holds version 2 of history {read_manifest(source).history}" in run(source, tmp_path / "copy")
    assert "is not an index, so it was left alone" in run(source, tmp_path)
    assert "it does not exist" in run(tmp_path / "absent", tmp_path / "unmade")
    assert "set HOPSKETCH_REPLICA_KEY" in run("http://127.0.0.1:8000", tmp_path / "unmade")
    assert "cannot write to a URL" in run(source, "s3://bucket/index")
    assert not (tmp_path / "unmade").exists()
