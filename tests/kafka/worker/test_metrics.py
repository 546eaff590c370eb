import re
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from devtools.processes import free_port, http_get
from stream_mil._kafka.worker.metrics import serving_metrics
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._messages.json.codec import JsonCodec
from stream_mil._scheme.groups import GroupedName

ROOT = Path(__file__).parents[3]


def scraped(state):
    with serving_metrics(state, JsonCodec(), "127.0.0.1", port := free_port()):
        families = text_string_to_metric_families(http_get(port, "/metrics")[1])
    ours = (family for family in families if family.name.startswith("stream_mil_"))
    return {family.name.removeprefix("stream_mil_"): family.samples for family in ours}


def test_a_thousand_groups_make_one_series_with_the_worst_drift():
    state = WorkerState()
    state.fitter.update(psi={GroupedName("x", str(n)): n % 700 / 1000 for n in range(1000)})
    [sample] = scraped(state)["feature_psi"]
    assert (sample.labels, sample.value) == ({"feature": "x"}, 0.699)


def test_the_manual_lists_every_metric_reason_and_alert():
    page, found = (ROOT / "docs/operations.md").read_text(), scraped(WorkerState())
    reasons = [sample.labels["reason"] for sample in found["records_dead"]]
    alerts = re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/alerts.yml").read_text())
    listed = set(re.findall(r"`([\w-]+?)(?:_total)?[`{]", page))
    assert {*found, *reasons, *alerts} - listed == set()
