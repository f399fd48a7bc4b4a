"""XQuAD's English articles and questions.

From google-deepmind/xquad (CC BY-SA 4.0); Artetxe, Ruder and Yogatama, 2020, from SQuAD 1.1 by
Rajpurkar et al.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

DEFAULT = Path(__file__).resolve().parents[2] / "shared" / "corpus" / "xquad-en.json"


class Item(NamedTuple):
    article_number: int
    article: str
    question: str
    answer: str
    answer_start: int  # in the article


def path_from_arguments() -> Path:
    return Path(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT


def read_items(path: Path) -> list[Item]:
    items = []
    for number, entry in enumerate(json.loads(path.read_bytes())["data"]):
        article = "\n\n".join(paragraph["context"] for paragraph in entry["paragraphs"])
        offset = 0
        for paragraph in entry["paragraphs"]:
            for asked in paragraph["qas"]:
                answer = asked["answers"][0]
                start = offset + answer["answer_start"]
                items.append(Item(number, article, asked["question"], answer["text"], start))
            offset += len(paragraph["context"]) + 2
    return items
