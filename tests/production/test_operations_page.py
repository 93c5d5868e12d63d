"""The operations page states the limits and the metrics that the service has."""

from prometheus_client.metrics import MetricWrapperBase

from service import limits, metrics
from tests.support.servers import ROOT

PAGE = (ROOT / "docs" / "operations.md").read_text()


def test_every_limit_is_stated():
    for name, value in vars(limits).items():
        if name.endswith("BYTES"):
            size = f" {value // 2**20} MiB " if value >= 2**20 else f" {value // 2**10} KiB "
            assert size in PAGE, name
        elif name.isupper():
            assert f" {value:,} " in PAGE, name


def test_every_metric_is_listed():
    defined = [each for each in vars(metrics).values() if isinstance(each, MetricWrapperBase)]
    assert defined
    for family in (metric.describe()[0] for metric in defined):
        suffix = "_total" if family.type == "counter" else ""
        assert f"`{family.name.removeprefix('graphbandit_')}{suffix}`" in PAGE
