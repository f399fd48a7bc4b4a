import copy
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.savings_compression import measure
from benchmarks.savings_xquad import read_items
from spanledger._internal.readers import count_tokens
from spanledger._internal.savings import ranker
from spanledger._internal.savings.compression.sentences import split
from spanledger.savings import compress
from tests.support.corpus import corpus_file
from tests.support.savings import FACT, FILLER, LONG, QUESTION, overlap, real_model, user


def shortened(text, keep=0.25, **options):
    return compress([user(text)], keep, ranker=overlap, **options)[0]["content"]


def test_the_real_model_scores_as_its_card_says():
    passages = [
        "Berlin had a population of 3,520,031 registered inhabitants in an area of 891.82 square "
        "kilometers.",
        "Berlin is well known for its museums.",
    ]
    scores = real_model(ranker)("How many people live in Berlin?", passages)
    assert scores == pytest.approx([8.607138, -4.320078], abs=0.3)  # less for 8-bit weights


def test_the_real_model_needs_no_shared_word():
    real_model(ranker)
    context = f"{FILLER[:1000]}\nThe physician lives in Lisbon. \ud800\n{FILLER[:1000]}"
    messages = compress([user(context), user("Where is the doctor's home?")], keep=0.05)
    assert "Lisbon" in messages[0]["content"]
    assert len(messages[0]["content"]) < 200


def test_answers_survive_in_real_articles():
    found = measure(read_items(corpus_file("xquad-en.json"))[::40], real_model(ranker))
    assert found["answers 0.25"] >= 0.9
    assert found["tokens 0.25"] < 0.28


@pytest.mark.parametrize("keep", [0.1, 0.25, 0.5, 0.9])
def test_it_keeps_the_share_that_is_asked(keep):
    messages = [user(LONG), user(QUESTION)]
    before = copy.deepcopy(messages)
    context, question = compress(messages, keep, ranker=overlap)
    assert FACT in context["content"]
    assert keep - 0.08 < count_tokens(context["content"]) / count_tokens(LONG) <= keep
    assert (messages, question) == (before, before[1])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", f"\n\n{QUESTION}"),
        ("", f" {QUESTION}"),
        ("", f"\n\n{'I am writing a book. ' * 20}{QUESTION}"),
        (f"{QUESTION}\n\n", ""),
        ("Use only this text.\n\n", f"\n\nQuestion: {QUESTION}\nA) 1822\nB) 1922\nAnswer:"),
        ("", "\n\nQuestion: the year the lighthouse was built\nBe brief. Give no reasons."),
        ("", "\n\nSay when the lighthouse was built."),
        ("Say when the lighthouse was built.\n", ""),
        ("", " Say when the lighthouse was built."),
        ("Context:\n", "\n\nTask: the year the lighthouse was built\n\nAnswer:"),
        ("", "\n\nSay when the lighthouse was built.\n\nAnswer:"),
        ("", "\n\nList when the lighthouse was built.\nUse bullets.\nAdd nothing else."),
        ("", " Say when the lighthouse was built. Reply in one sentence."),
        ("", "\n\nI need the year the lighthouse was built.\nOne line only."),
        ("You get a text.\nSay when the lighthouse was built.\n\n", ""),
        ("<document>\n", f"\n</document>\n<question>{QUESTION}</question>"),
    ],
)
def test_the_question_is_found_and_kept(before, after):
    text = shortened(before + LONG + after, 0.05)
    assert text.startswith(before) and text.endswith(after)
    assert FACT in text
    assert len(text) < len(LONG) / 6


def test_a_closing_part_of_its_own_is_the_question():
    parts = [{"text": LONG}, {"text": "I am writing a book.\n" * 20 + "Date the lighthouse."}]
    assert shortened(parts, 0.05)[1] == parts[1]


def test_a_question_can_be_given():
    assert FACT in shortened(f"{LONG}\n\nGo on.", 0.02, question=QUESTION)
    with pytest.raises(ValueError, match="pass question="):
        compress([{"role": "assistant", "content": LONG}], ranker=overlap)


@pytest.mark.parametrize(
    "intact",
    [
        "```python\nx = 1.  # One. Two.\n\n\nPrint(x)\n```",
        "````\n```\nInner. Fence.\n```\nMore.\n````",
        "~~~\r\nA. B.\r\n\r\nC.\r\n~~~",
        "    Indented = 1\n\n    More = 2",
        "<pre>\nOne.\nTwo.\n</pre>",
        "<keep>Zebras graze. Zebras sleep.\n\nZebras run.</keep>",
        "Clause 7 applies. So does clause 8.",
        "Order AB-1234 is late.",
    ],
)
def test_code_and_marked_text_stay_intact(intact):
    protect = ["7 applies. So", re.compile(r"AB-\d+")]
    text = shortened(f"{LONG}\n\n{intact}\n\n{FILLER}\n\n{QUESTION}", 0.01, protect=protect)
    assert f"\n\n{intact}\n" in text
    assert len(text) < 400


def test_only_prose_of_users_and_assistants_is_shortened():
    call = {"id": "1", "type": "function", "function": {"name": "f", "arguments": LONG}}
    others = [
        {"role": "system", "content": LONG},
        {"role": "developer", "content": [{"type": "text", "text": LONG}]},
        {"role": "assistant", "content": None, "tool_calls": [call]},
        {"role": "assistant", "content": [{"type": "tool_use", "input": {"text": LONG}}]},
        {"role": "assistant", "content": [{"type": "thinking", "thinking": LONG}]},
        {"role": "assistant", "content": [{"type": "text", "text": LONG, "citations": [{}]}]},
        {"role": "tool", "tool_call_id": "1", "content": LONG},
        user([{"type": "image_url", "image_url": {"url": LONG}}]),
        user(json.dumps({"rows": [LONG]}, indent=1)),
        user("Answer in French. Always."),
        object(),
    ]
    first, *rest = compress([user(LONG), *others, user(QUESTION)], 0.1, ranker=overlap)
    assert rest == [*others, user(QUESTION)]
    assert len(first["content"]) < len(LONG) / 5


@pytest.mark.parametrize(
    "message",
    [
        user([{"type": "text", "text": LONG, "cache_control": {"type": "ephemeral"}}]),
        user([{"type": "input_text", "text": LONG}]),
        user([{"text": LONG}]),
        {"role": "model", "parts": [{"text": LONG}]},
        {"role": "tool", "tool_call_id": "1", "content": LONG},
        {"type": "function_call_output", "call_id": "1", "output": LONG},
        user([{"type": "tool_result", "content": [{"type": "text", "text": LONG}]}]),
        user([{"toolResult": {"toolUseId": "1", "content": [{"text": LONG}]}}]),
    ],
)
def test_each_providers_shape_is_kept(message):
    expected = compress([user(LONG), user(QUESTION)], 0.1, ranker=overlap)[0]["content"]
    result, _ = compress([message, user(QUESTION)], 0.1, ranker=overlap, tool_results=True)
    assert result == json.loads(json.dumps(message).replace(LONG, expected))


def test_geminis_plain_parts_are_one_turn():
    question, context = compress([QUESTION, LONG], 0.1, ranker=overlap)
    assert question == QUESTION
    assert FACT in context and len(context) < len(LONG) / 6


def test_messages_that_cannot_be_read_pass_with_a_warning(caplog):
    messages = [("user", LONG), ("user", QUESTION)]
    assert compress(messages, ranker=overlap) == messages
    assert "leaves a tuple as it is" in caplog.text


def test_a_short_prompt_passes_without_a_model():
    for messages, keep in (([], 0.5), ([user(FILLER[:900]), user("?")], 0.1), ([user(LONG)], 1)):
        assert compress(messages, keep, ranker=lambda *_: 1 / 0) == messages


def test_sentences_end_where_a_reader_would_end_them():
    sentences = [
        "Dr. J. Smith paid $3.50, e.g. for tea. ",
        '"Why?" ',
        "It was\nwrapped.\n\n",
        "是。",
        "好",
    ]
    assert [each.text for each in split("".join(sentences))] == sentences


PIECES = st.sampled_from(
    ["A b. ", "c? ", "\n", "\r\n", " ", "```", "<keep>", "x" * 700, "。", "1. "]
)


@settings(derandomize=True, deadline=None)
@given(st.lists(PIECES | st.text(max_size=9), max_size=80).map("".join), st.floats(0.01, 1))
def test_any_text_only_loses_pieces(text, keep):
    assert "".join(each.text for each in split(text)) == text
    rest = iter(text)
    result = shortened(text, keep, min_tokens=0)
    assert all(character in rest for character in result.replace("…", ""))


@pytest.mark.parametrize("unit", [" ", "\n", "\n ", ".", "`", "<code ", "a", "\n\n\t", "。"])
def test_degenerate_text_is_no_trap(unit):
    assert shortened(f"x{unit * 100_000}\n\n{QUESTION}").endswith(QUESTION)


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="must be a list of messages, not str"):
        compress(LONG)
    with pytest.raises(ValueError, match="keep must be above 0 and at most 1, not 50"):
        compress([], 50)
    with pytest.raises(TypeError, match="protect takes strings and patterns, not NoneType"):
        compress([], protect=None)
    with pytest.raises(ValueError, match="up to 2,000,000 characters"):
        shortened("x" * 2_000_001)
    with pytest.raises(ValueError, match="gave 1 scores for 121 sentences"):
        compress([user(LONG), user(QUESTION)], ranker=lambda *_: [1])
