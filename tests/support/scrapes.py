"""Reads a collector's /metrics."""

from prometheus_client.parser import text_string_to_metric_families


class Scraped:
    def __init__(self, client, **parameters):
        self.text = client.get("/metrics", params=parameters).raise_for_status().text
        families = text_string_to_metric_families(self.text)
        self.samples = [sample for family in families for sample in family.samples]

    def find(self, name, **labels):
        name = f"spanledger_{name}"
        return [s for s in self.samples if s.name == name and labels.items() <= s.labels.items()]

    def total(self, name, **labels):
        """The sum of the series of `spanledger_<name>` that have `labels`."""
        return sum(sample.value for sample in self.find(name, **labels))
