"""Reading /metrics as Prometheus does."""

from prometheus_client.parser import text_string_to_metric_families


def samples(http):
    response = http.get("/metrics")
    assert response.is_success, response.text
    families = text_string_to_metric_families(response.text)
    return [sample for family in families for sample in family.samples]


def total(http, name, **labels):
    return sum(
        sample.value
        for sample in samples(http)
        if sample.name == name and labels.items() <= sample.labels.items()
    )
