"""Real provider traffic and public data, kept beside the checkout."""

import json
from pathlib import Path

import pytest

CORPUS = Path(__file__).resolve().parents[3] / "shared" / "corpus"
ABSENT = "the outside corpus (../shared/corpus) is absent"


def corpus_file(name):
    path = CORPUS / name
    if not path.exists():
        pytest.skip(ABSENT)
    return path


def exchange_params(keep=lambda exchange: True):
    """Recorded exchanges, for `pytest.mark.parametrize`."""
    path = CORPUS / "exchanges.jsonl"
    if not path.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=ABSENT))]
    with path.open(encoding="utf-8") as lines:
        exchanges = [json.loads(line) for line in lines]
    return [pytest.param(each, id=each["id"]) for each in exchanges if keep(each)]
