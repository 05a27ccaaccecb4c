"""One published version of an index, as a list of files."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from hopsketch.storage.manifest import MANIFEST, Manifest, PathLike, read_manifest_bytes


class Version:
    """It keeps the manifest's own `text`, so that a copy of an older format stays in that format."""

    def __init__(self, text: bytes, where: object) -> None:
        self.text, self.manifest = text, Manifest.from_bytes(text, where)
        self.files = self.manifest.all_files()

    @classmethod
    def of(cls, index: PathLike) -> "Version":
        return cls(read_manifest_bytes(index), Path(index, MANIFEST))

    @property
    def etag(self) -> str:
        return etag_of(self.text)


def etag_of(text: bytes) -> str:
    return f'"{hashlib.sha256(text).hexdigest()[:32]}"'


def flat_name(name: str) -> str:
    """For a folder with no subfolders. No name in a manifest has a plus sign."""
    return name.replace("/", "+")


def pin_current(index: Path, pin: Callable[[Version], None]) -> Version:
    """Call `pin`, which opens or links a version's files, until no writer has removed one first."""
    version = Version.of(index)
    while True:
        try:
            pin(version)
            return version
        except FileNotFoundError:
            earlier, version = version, Version.of(index)
            if version.text == earlier.text:
                return version  # the index is damaged, which whoever asks for that file will hear
