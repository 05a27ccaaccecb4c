"""What a folder needs before a service starts on it as a replica, or as a replica's successor."""

import os
import time
from pathlib import Path

from hopsketch.copies.copier import copy, promote
from hopsketch.copies.sources import ServiceSource
from hopsketch.storage.locking import copy_locked
from hopsketch.storage.manifest import is_index
from hopsketch.storage.publish import index_folder
from hopsketch_client.errors import BadIndex, Unavailable
from hopsketch_service.backends.reload import IndexFolder
from hopsketch_service.logs import log, start_logging
from hopsketch_service.metrics import Metrics
from hopsketch_service.pools import Pools
from hopsketch_service.replica.follower import KEY_VARIABLE, PAUSE_SECONDS, Faults


def open_replica(index: Path, primary: str, verify: bool, pools: Pools, metrics: Metrics) -> IndexFolder:
    """An old copy is served as it is. An empty or damaged one waits for the primary, however long."""
    key = pools.settings.replica_key
    assert key
    os.environ[KEY_VARIABLE] = key.current  # for the follower, since others can read its command line
    source = ServiceSource(primary, key.current)
    with index_folder(index), copy_locked(index):
        pass  # which fails now if the follower could never write there
    try:
        return IndexFolder(index, verify, pools, metrics)
    except BadIndex as error:
        start_logging()
        log("copying", primary=source.name, reason=str(error) if is_index(index) else "the folder is empty")
    faults = Faults()
    while True:
        try:
            copy(source, index, is_replica=True)
            return IndexFolder(index, verify, pools, metrics)
        except Unavailable as error:
            faults.note(error)
            time.sleep(PAUSE_SECONDS)


def promote_if_copy(index: Path) -> None:
    if manifest := promote(index):
        start_logging()
        log("promoted", history=manifest.history, version=manifest.version)
