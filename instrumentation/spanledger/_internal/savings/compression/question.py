"""Finds the question in a last user turn, which may also hold the context."""

import itertools
import re
from collections.abc import Sequence

from spanledger._internal.savings.compression.sentences import Sentence

_SHORT_TURN = 200  # tokens; all of such a turn is the question
_SHORT_PARAGRAPH = 60
_LONGEST_QUESTION = 200  # with what follows it, such as choices and the form of the answer
_SHORT_LINES = 80  # together, at one end of the turn
_LABEL = re.compile(r"[\s#*<]*(question|query|q|task|request)\**\s*[:>]", re.IGNORECASE)
_ORDER = re.compile(
    r"\s*(instructions?:\s*)?(please|say|tell|explain|describe|list|name|give|find|summari[sz]e"
    r"|write|extract|identify|compare|show|count|calculate|determine|classify|wh(at|ich|o|y)|how)\s",
    re.IGNORECASE,
)
_ASKS = re.compile(r"""[?？]["'”’)*]*\s*(</\w+>\s*)?\Z""")

Paragraph = list[Sentence]


def keep_question(texts: Sequence[Sequence[Sentence]]) -> str:
    """Mark all that may be the question or an instruction as kept, and return the likeliest."""
    sentences = [sentence for text in texts for sentence in text]
    if _tokens(sentences) <= _SHORT_TURN:
        return _kept(sentences)
    paragraphs = [paragraph for text in texts for paragraph in _paragraphs(text)]
    asking = list(filter(_asks, sentences))
    opening, closing = _short_lines(paragraphs), _short_lines(paragraphs[::-1])
    _kept([*opening, *closing, *asking, *_if_short(list(texts[-1]), _SHORT_TURN)])

    ending = _ending(sentences)
    labelled = [sentence for sentence in ending if _LABEL.match(sentence.text)]
    if found := labelled or list(filter(_asks, ending)):
        rest = ending[ending.index(found[-1]) :]
        paragraph = next(each for each in paragraphs if found[-1] in each)
        _kept([*_if_short(paragraph, _LONGEST_QUESTION), *rest])
        # What follows the question mark would blur the ranking.
        stop = next((index + 1 for index, each in enumerate(rest) if _asks(each)), len(rest))
        lead = paragraph[: paragraph.index(found[-1])] if _if_short(paragraph) else []
        return _kept([*lead, *rest[:stop]])
    if any(map(_asks, head := _if_short(paragraphs[0]))):
        return _kept(head)
    if orders := [each for each in ending if _ORDER.match(each.text)]:
        _kept(ending[ending.index(orders[0]) :])
    orders = [each for each in opening if _asks(each) or _ORDER.match(each.text)] + orders
    if orders:
        return _kept(orders)
    if opening or closing:
        return _kept([*opening, *asking[-1:], *closing])
    edges = [sentences[0], *asking[-1:], sentences[-1]]
    return _kept([each for each in edges if _asks(each) or _ORDER.match(each.text)] or edges)


def _asks(sentence: Sentence) -> bool:
    return _ASKS.search(sentence.text[-40:]) is not None


def _ending(sentences: list[Sentence]) -> list[Sentence]:
    start, tokens = len(sentences) - 1, sentences[-1].tokens
    while start and (tokens := tokens + sentences[start - 1].tokens) <= _LONGEST_QUESTION:
        start -= 1
    return sentences[start:]


def _paragraphs(sentences: Sequence[Sentence]) -> list[Paragraph]:
    paragraphs: list[Paragraph] = [[]]
    for sentence in sentences:
        paragraphs[-1].append(sentence)
        if sentence.text.endswith("\n"):
            paragraphs.append([])
    return [paragraph for paragraph in paragraphs if paragraph]


def _short_lines(paragraphs: Sequence[Paragraph]) -> list[Sentence]:
    """A request may be followed or led by lines on the answer's form."""
    sentences: list[Sentence] = []
    for paragraph in itertools.takewhile(_if_short, paragraphs):
        if _tokens([*sentences, *paragraph]) > _SHORT_LINES:
            break
        sentences += paragraph
    return sentences


def _if_short(paragraph: Paragraph, most: int = _SHORT_PARAGRAPH) -> Paragraph:
    return paragraph if _tokens(paragraph) <= most else []


def _tokens(sentences: Sequence[Sentence]) -> float:
    return sum(sentence.tokens for sentence in sentences)


def _kept(sentences: Sequence[Sentence]) -> str:
    for sentence in sentences:
        sentence.kept = True
    return " ".join(sentence.text.strip() for sentence in sentences)
