"""Writes the semantic cache's list of English words that are not names.

python scripts/ordinary_words.py

A cased vocabulary is ordered by frequency, so it tells which words are mostly in lower case.
"""

import re
import textwrap
from pathlib import Path

from huggingface_hub import hf_hub_download

TARGET = "instrumentation/spanledger/_internal/savings/cache/ordinary_words.txt"
HEADER = """\
# English words that are more often written in lower case than with a capital, from the vocabulary
# of google-bert/bert-base-cased (Apache-2.0; Devlin et al., 2018), by scripts/ordinary_words.py.
"""
WORDS = 6000
# Of the shorter tokens, most are initials, units or parts of names.
SHORT_WORDS = "am an as at be by do go he i if in is it me my no of on or so to up we"


def main() -> None:
    vocabulary = Path(hf_hub_download("google-bert/bert-base-cased", "vocab.txt"))
    ranks = {token: rank for rank, token in enumerate(vocabulary.read_text("utf-8").split("\n"))}
    words = [
        word
        for word, rank in ranks.items()
        if re.fullmatch("[a-z]{3,}", word)
        and rank < min(ranks.get(form, len(ranks)) for form in (word.title(), word.upper()))
    ]
    text = textwrap.fill(" ".join(sorted([*SHORT_WORDS.split(), *words[:WORDS]])), 100)
    (Path(__file__).resolve().parents[1] / TARGET).write_text(f"{HEADER}{text}\n")


if __name__ == "__main__":
    main()
