"""Evaluate queries and alert rules over given series, with Prometheus's own `promtool`."""

import shutil
import subprocess

import pytest
import yaml

from support.deployments import DEPLOY

RULES = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"][0]["rules"]


def promtool(*words):
    if not shutil.which("promtool"):
        pytest.skip("no promtool: install Debian's package prometheus")
    done = subprocess.run(["promtool", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def check_counts(folder, series, time, counts):
    """The `series` have a value for each minute. `counts` says how many results each query has at `time`."""
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {"expr": f"count({query}) or vector(0)", "eval_time": time, "exp_samples": [{"value": count}]}
            for query, count in counts.items()
        ],
    }
    document = {"rule_files": [str(DEPLOY / "alerts.yaml")], "tests": [test]}
    (folder / "test.yaml").write_text(yaml.safe_dump(document))
    promtool("test", "rules", folder / "test.yaml")
