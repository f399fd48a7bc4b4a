"""How often the semantic cache hits when it should not, and when it should.

python -m benchmarks.savings_matching [xquad-en.json]

Beside each figure stands that of the cosine alone, without the checks on wording.
"""

import functools
import itertools
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.savings_xquad import Item, path_from_arguments, read_items
from spanledger._internal.savings import embedder
from spanledger._internal.savings.cache.file import file_at
from spanledger._internal.savings.cache.reply import Reply
from spanledger._internal.savings.cache.semantic import Matcher
from spanledger._internal.savings.cache.store import Store

SIMILARITY = 0.95
REWORDINGS = Path(__file__).with_name("savings_rewordings.txt")
NAME = re.compile(r"(?<=[a-z] )[A-Z][a-z]{2,}")
AUXILIARY = re.compile(r"\b(is|are|was|were|did|does|do|has|have|can)\b")

Pair = tuple[str, str]


@functools.cache
def embed(text: str) -> NDArray[np.float32]:
    vector = embedder.load()(text)
    return vector / np.float32(np.linalg.norm(vector))


class Trial:
    def __init__(self, directory: str) -> None:
        self._store = Store(file_at(Path(directory, "cache")), 3600, 2**30)
        self._matcher = Matcher(embed, SIMILARITY)
        self._settings = (number.to_bytes(4) * 8 for number in itertools.count())

    def served(self, questions: Sequence[str]) -> Iterator[Pair]:
        """Ask each in turn of an empty cache. Gives each hit, and whose answer it got."""
        setting = next(self._settings)
        for text in questions:
            question = self._matcher.embedded(text, setting)
            assert question
            if reply := self._matcher.reply(self._store, question):
                yield text, reply.chunks[0].decode()
            else:
                reply = Reply(200, {}, [text.encode()], {})
                self._store.put(setting + text.encode(), reply, question)

    def report(self, name: str, pairs: Sequence[Pair]) -> None:
        hits = [hit for pair in pairs for hit in self.served(pair)]
        near = sum(embed(first) @ embed(second) >= SIMILARITY for first, second in pairs)
        print(f"{name}: {len(hits)} hits in {len(pairs)} pairs (cosine alone: {near})")


def distinct(trial: Trial, items: Sequence[Item]) -> None:
    answers = {item.question.strip(): item.answer for item in items}
    questions = list(answers)
    hits = list(trial.served(questions))
    vectors = np.array([embed(each) for each in questions])
    near = (np.tril(vectors @ vectors.T, -1) >= SIMILARITY).any(axis=1).sum()
    share = len(hits) / len(questions)
    print(f"distinct questions: {len(hits)} hits in {len(questions)}, {share:.2%}", end=" ")
    print(f"(target: under 0.5%; cosine alone: {near})")
    for pair in hits:
        print("   ", *(f"{question} [{answers[question]}]" for question in pair))


def edits(questions: Sequence[str]) -> dict[str, Callable[[str], str]]:
    names = sorted({name for question in questions for name in NAME.findall(question)})
    following = dict(itertools.pairwise([*names, names[0]]))  # the likest in spelling

    def rename(text: str) -> str:
        return NAME.sub(lambda found: following[found[0]], text, count=1)

    return {
        "number": lambda text: re.sub(r"\d+", lambda n: str(int(n[0]) + 1), text, count=1),
        "name": rename,
        "negation": lambda text: AUXILIARY.sub(r"\1 not", text, count=1),
    }


def main() -> None:
    items = read_items(path_from_arguments())
    questions = sorted({item.question.strip() for item in items})
    with tempfile.TemporaryDirectory() as directory:
        trial = Trial(directory)
        distinct(trial, items)
        for name, edit in edits(questions).items():
            pairs = [(each, edit(each)) for each in questions if edit(each) != each]
            trial.report(f"another {name}", pairs)
            if name == "name":
                trial.report(
                    "another name, in lower case", [(a.lower(), b.lower()) for a, b in pairs]
                )
        for group in REWORDINGS.read_text().split("\n# ")[1:]:
            title, *lines = group.strip().splitlines()
            halves = (line.partition(" | ") for line in lines)
            trial.report(f"rewordings, {title.partition(':')[0]}", [(a, b) for a, _, b in halves])


if __name__ == "__main__":
    main()
