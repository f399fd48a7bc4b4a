"""How often the answer to a question survives compression, beside truncation and BM25.

python -m benchmarks.savings_compression [xquad-en.json]

Each prompt is one user message: a whole XQuAD article, then the question, which `compress` has to
find. An answer survives if it is still there where its annotator marked it; the same words
elsewhere in the article do not count. The three methods differ only in how they rank sentences.
"""

import functools
import math
import os
import re
import time
from collections import Counter
from collections.abc import Callable, Sequence

from benchmarks.savings_xquad import Item, path_from_arguments, read_items
from spanledger._internal.readers import count_tokens
from spanledger._internal.savings import ranker
from spanledger._internal.savings.compression.sentences import split
from spanledger.savings import compress

Ranker = Callable[[str, Sequence[str]], Sequence[float]]
SHARES = (0.5, 0.25)


def truncation(question: str, sentences: Sequence[str]) -> list[float]:
    return [-place for place in range(len(sentences))]


def bm25(question: str, sentences: Sequence[str], k1: float = 1.2, b: float = 0.75) -> list[float]:
    asked, *bags = (Counter(re.findall(r"\w+", text.lower())) for text in (question, *sentences))
    mean_length = sum(bag.total() for bag in bags) / len(bags)
    holding = Counter(word for bag in bags for word in bag)

    def score(bag: Counter[str], word: str) -> float:
        rarity = math.log(1 + (len(bags) - holding[word] + 0.5) / (holding[word] + 0.5))
        damping = k1 * (1 - b + b * bag.total() / mean_length)
        return rarity * bag[word] * (k1 + 1) / (bag[word] + damping)

    return [sum(score(bag, word) for word in asked) for bag in bags]


def survives(item: Item, shortened: str) -> bool:
    start, first, last = 0, item.answer_start, item.answer_start + len(item.answer)
    for sentence in split(item.article):
        end = start + len(sentence.text)
        if start < last and first < end and sentence.text.strip() not in shortened:
            return False
        start = end
    return item.answer in shortened


def measure(items: Sequence[Item], rank: Ranker) -> dict[str, float]:
    """Shares of answers and of tokens, and the CPU seconds of one compression."""
    ranked_once = functools.lru_cache(1)(rank)
    sums: dict[str, float] = dict.fromkeys(("seconds", "intact"), 0.0)
    for item in items:
        prompt = f"{item.article}\n\n{item.question}"
        for keep in SHARES:
            began = time.process_time()
            (message,) = compress(
                [{"role": "user", "content": prompt}],
                keep,
                ranker=lambda question, sentences: ranked_once(question, tuple(sentences)),
            )
            sums["seconds"] += (time.process_time() - began) * (keep == SHARES[0])
            text = message["content"]
            sums["intact"] += text.endswith(item.question) / len(SHARES)
            tokens = count_tokens(text.removesuffix(item.question)) / count_tokens(item.article)
            for name, value in (("answers", survives(item, text)), ("tokens", tokens)):
                sums[f"{name} {keep}"] = sums.get(f"{name} {keep}", 0) + value
    return {name: total / len(items) for name, total in sums.items()}


def main() -> None:
    os.environ["SPANLEDGER_ENABLED"] = "0"  # no call is made, so there is nothing to record
    items = read_items(path_from_arguments())
    began = time.process_time()
    model = ranker.load()
    size = sum(count_tokens(item.article) for item in items) / len(items)
    print(f"{len(items)} questions, {size:.0f} tokens of context on average")
    print(f"The model loads in {time.process_time() - began:.1f} s of CPU")
    rankers: dict[str, Ranker] = {"truncation": truncation, "BM25": bm25, "compress": model}
    for name, rank in rankers.items():
        found = measure(items, rank)
        shares = (
            f"keep={keep}: {found[f'answers {keep}']:.1%} ({found[f'tokens {keep}']:.1%} tokens)"
            for keep in SHARES
        )
        cost = f"{found['seconds'] * 1000:.0f} ms of CPU; question intact {found['intact']:.1%}"
        print(f"{name:<11}", *shares, cost, sep="  ", flush=True)


if __name__ == "__main__":
    main()
