"""`hopsketch copy`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hopsketch_cli.console import file_size, printable, reporter
from hopsketch_cli.indexes import is_url
from hopsketch_cli.keys import checked_key
from hopsketch_client.errors import InvalidRequest


def copy(
    source: Annotated[str, Argument(metavar="SOURCE", help="An index's folder, or a service's URL.")],
    destination: Annotated[
        Path, Argument(metavar="DESTINATION", help="A new folder, or an index, which may be being served.")
    ],
    replica_key: Annotated[
        str | None, Option(envvar="HOPSKETCH_REPLICA_KEY", metavar="KEY", help="The service's replica key.")
    ] = None,
) -> None:
    """Back up, restore or ship an index, even while it changes.

    The destination becomes one whole version of the source, and loses what it held. Only the files that it
    lacks are fetched, and a copy that was cut short goes on where it stopped.

    Example: hopsketch copy links.index backups/links.index
    """
    from hopsketch.copies import copier
    from hopsketch.copies.sources import FolderSource, ServiceSource, Source

    origin: Source
    if not is_url(source):
        origin = FolderSource(Path(source))
    elif key := checked_key(replica_key, "replica"):
        origin = ServiceSource(source, key)
    else:
        raise InvalidRequest("a service gives its files only for its replica key: set HOPSKETCH_REPLICA_KEY")
    progress = reporter()
    manifest, is_restore, fetched = copier.copy(origin, destination, progress.step, progress.note)
    history = f"the new history {manifest.history}" if is_restore else f"history {manifest.history}"
    print(
        f"{printable(str(destination))} holds version {manifest.version} of {history}: "
        f"{file_size(fetched)} copied"
    )
