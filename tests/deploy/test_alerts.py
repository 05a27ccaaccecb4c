"""Each failure raises its own alert and no other. test_running.py holds the rules against real metrics."""

import re

from support.deployments import DEPLOY
from support.image import PROJECT
from support.prometheus import RULES, check_counts, promtool

RISES, ONCE = "0+600x45", "0x35 1x10"  # for each of 45 minutes
UP = 'up{job="hopsketch"}'
REFUSED = 'hopsketch_reloads_total{result="refused"}'
SHED = 'hopsketch_requests_total{route="/batch",status="503"}'
PROVED = 'hopsketch_pairs_proved_total{route="/distance"}'


def fault(event):
    return f'hopsketch_faults_total{{event="{event}"}}'


HEALTHY = {
    UP: "1x43 0 1",  # a restart
    SHED: "0x40 3x5",
    'hopsketch_requests_total{route="/readyz",status="503"}': RISES,
    'hopsketch_reloads_total{result="swapped"}': RISES,
    REFUSED: "0x45",
    'hopsketch_pairs_total{route="/distance"}': RISES,
    PROVED: "0+599x45",
    'hopsketch_pairs_total{route="/bounds"}': RISES,
    'hopsketch_pairs_proved_total{route="/bounds"}': "0x45",
    "hopsketch_worker_restarts_total": "0 1x44",  # long ago
    "hopsketch_replica_lag_seconds": "0.5x44 90",  # a rebuild is being fetched
    "hopsketch_labels_stale": "0x40 1x5",
    "hopsketch_source_age_seconds": "90000+60x45",
}
# A failure, by its event in the log if it has one: the series that shows it, its values, and the alert
FAILURES = {
    "down": (UP, "1x40 0x5", "Down"),
    "overload": (SHED, RISES, "SheddingLoad"),
    "index_refused": (REFUSED, ONCE, "BuildRefused"),
    "index_damaged": (fault("index_damaged"), ONCE, "IndexDamaged"),
    **{
        event: (fault(event), ONCE, "Fault")
        for event in ("index_not_opened", "peer_down", "graph_missing", "internal_error")
    },
    "worker_died": ("hopsketch_worker_restarts_total", ONCE, "WorkerDied"),
    "writer_died": ("hopsketch_writer_restarts_total", ONCE, "WriterDied"),
    "no_api_key": (fault("no_api_key"), "1x45", "NoApiKey"),
    "follow_failed": ("hopsketch_replica_lag_seconds", "0.5x40 60+60x5", "ReplicaLags"),
    "stale labels": ("hopsketch_labels_stale", "1x45", "LabelsStale"),
    "a dead nightly job": ("hopsketch_source_age_seconds", "172000+60x45", "SourceOld"),
    "a low budget": (PROVED, "0+500x45", "FewPairsProved"),
}


def test_each_failure_raises_its_alert_and_a_healthy_service_none(tmp_path):
    """Each is an instance of its own."""
    series, counts = {}, {}
    for failure, (shown_by, values, alert) in (FAILURES | {"none": (UP, HEALTHY[UP], None)}).items():
        for name, each in (HEALTHY | {shown_by: values}).items():
            metric, _, labels = name.partition("{")
            series[f'{metric}{{instance="{failure}",{labels or "}"}'] = each
        firing = f'instance="{failure}",alertstate="firing"'
        counts[f"ALERTS{{{firing}}}"] = counts[f'ALERTS{{{firing},alertname="Hopsketch{alert}"}}'] = int(
            bool(alert)
        )
    check_counts(tmp_path, series, "45m", counts)


def test_no_rule_and_no_documented_event_is_left_out():
    assert {rule["alert"] for rule in RULES} == {f"Hopsketch{alert}" for *_, alert in FAILURES.values()}
    table = (PROJECT / "docs/operations.md").read_text().partition("| `event` |")[2].partition("\n\n")[0]
    events = re.findall(r"`(\w+)`", " ".join(row.split("|")[1] for row in table.splitlines()[1:]))
    assert "worker_died" in events
    assert set(events) <= FAILURES.keys()


def test_prometheus_accepts_its_configuration():
    promtool("check", "config", "--syntax-only", DEPLOY / "prometheus.yaml")
