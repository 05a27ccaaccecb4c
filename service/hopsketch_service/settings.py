"""What an operator can set, and the limits that /info states. Light enough for `--help` to import."""

from dataclasses import dataclass, replace

from hopsketch_client.limits import DEFAULT_BUDGET, MAX_ID_BYTES


@dataclass(frozen=True)
class Limits:
    max_body_bytes: int = 64 * 2**20
    max_head_bytes: int = 2**16 - 1  # the HTTP parser takes no longer URL
    max_depth: int = 16
    max_pairs: int = 100_000  # also IDs in any one list
    max_cells: int = 1_000_000
    max_id_bytes: int = MAX_ID_BYTES
    max_nodes: int = 10_000  # also results of /nearest and /within, and paths of /paths
    max_avoid: int = 10_000  # nodes to avoid, and again edges
    default_budget: int = DEFAULT_BUDGET
    max_budget: int = 100_000_000
    max_request_budget: int = 1_000_000_000
    max_pending: int = 32
    max_edits: int = 10_000
    max_edit_bytes: int = 2 * 2**20  # in the body of POST /edits


@dataclass(frozen=True, repr=False)
class Key:
    """A bearer key. The `old` one is accepted too, while callers change over."""

    current: str
    old: str | None = None

    @property
    def accepted(self) -> set[str]:
        return {self.current, self.old or self.current}


@dataclass(frozen=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 8000
    workers: int = 1
    api_key: Key | None = None
    cors_origins: tuple[str, ...] = ()
    access_log: bool = False
    drain_delay: int = 0
    keep_alive: int = 75  # seconds: past the usual 60 of a load balancer, so that it is the one to close
    limits: Limits = Limits()
    peer_cert: str | None = None  # a file with the certificate and key that a router shows to shard servers
    default_budget: int | None = None  # in place of the index's own
    write_key: Key | None = None
    replica_key: Key | None = None
    max_lag: float | None = None  # seconds, past which a replica is not ready

    def limits_for(self, index_budget: int) -> Limits:
        budget = index_budget if self.default_budget is None else self.default_budget
        return replace(self.limits, default_budget=min(budget, self.limits.max_budget))
