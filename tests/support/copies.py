from hopsketch.copies.version import Version
from hopsketch.storage.manifest import size_of_files


def largest_file(index):
    return max(Version.of(index).files.items(), key=lambda item: item[1].bytes)[0]


def index_bytes(index):
    return size_of_files(Version.of(index).files)


def damage(path):
    """In a new file, so that no server has it mapped."""
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.unlink()
    path.write_bytes(data)


def strays(index):
    """The files that the manifest does not name."""
    found = {str(path.relative_to(index)) for path in index.rglob("*") if path.is_file()}
    return found - {"manifest.json", "copy.mark", "journal", *Version.of(index).files}
