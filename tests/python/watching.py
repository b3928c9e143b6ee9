"""What the tests of the chart, monitoring, health and the API share."""

import json
import re
import subprocess
from pathlib import Path

from conftest import ROOT, eventually

CHART = ROOT / "helm/bidmatch"
ALERTS = CHART / "files/alerts.yaml"
DASHBOARDS = sorted((CHART / "files/dashboards").glob("*.json"))
DATA = Path(__file__).parent / "data"
BOARDS = [json.loads(path.read_text()) for path in DASHBOARDS]
PANELS = {panel["title"]: panel for board in BOARDS for panel in board["panels"]}
CHOICES = [variable for board in BOARDS for variable in board["templating"]["list"][1:]]
VARIABLES = {"job": "bidmatch", "__rate_interval": "30m", "__range": "30m"} | {
    variable["name"]: variable["allValue"] for variable in CHOICES if "allValue" in variable
}


def substitute(expression, **chosen):
    """A dashboard's query as Grafana would send it."""
    return re.sub(r"\$(\w+)", lambda found: (VARIABLES | chosen)[found[1]], expression)


def tool(*command, stdin=None, **options):
    """The output of a command that must succeed."""
    result = subprocess.run(
        command, input=stdin, capture_output=True, text=True, check=False, timeout=400, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def opening(auction_id, **terms):
    return {
        "type": "open",
        "auction_id": auction_id,
        "budget_minor": 60_000,
        "currency": "USD",
        "tasks": ["t", "u"],
        "utility_min": 5,
        "utility_max": 15,
        "expected_bids": 2,
        "mechanism": "on",
        **terms,
    }


def bid(auction_id, bidder_id, cost_minor, utility):
    return {
        "type": "bid",
        "auction_id": auction_id,
        "bidder_id": bidder_id,
        "cost_minor": cost_minor,
        "edges": [{"task_id": "t", "utility": utility}],
    }


def played(auction_id, **terms):
    """An auction left open with γ = 2000, in which the second of two bidders is paid 22000."""
    bids = [bid(auction_id, "x", 9_173, 10), bid(auction_id, "y", 19_457, 11)]
    return [opening(auction_id, **terms), *bids]


def series(replica, name):
    """The values of a metric, by the text of their labels."""
    found = re.findall(
        rf"^bidmatch_{name}(\{{.*\}})? (\S+)$", replica.get("/metrics")[1], re.MULTILINE
    )
    return {labels: float(value) for labels, value in found}


def total(replica, name):
    return sum(series(replica, name).values())


def wait_total(replica, name, value):
    eventually(lambda: total(replica, name) == value, f"{name} to be {value}")


def wait_serving(replica, partitions):
    wanted = {'{phase="restoring"}': 0, '{phase="serving"}': partitions}
    eventually(
        lambda: series(replica, "partitions") == wanted and replica.get("/readyz")[0] == 200,
        f"{partitions} partitions to be served",
    )
