"""Compression's default ranker: a BERT cross-encoder, run by ONNX Runtime.

The graph is built from the model's safetensors weights, with 8-bit matrices for speed.
"""

import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from safetensors.numpy import load_file

from spanledger._internal.savings.models import load_session, load_tokenizer, model_file

REPOSITORY = "cross-encoder/ms-marco-MiniLM-L6-v2"
WEIGHTS = "model.safetensors"

_RUNTIME = "com.microsoft"  # the domain of ONNX Runtime's fused operators
_LARGEST_WEIGHT = 63  # the eighth bit would overflow the sums of processors without VNNI


@functools.cache
def load() -> Callable[[str, Sequence[str]], list[float]]:
    config = json.loads(Path(model_file(REPOSITORY, "config.json")).read_bytes())
    tokenizer = load_tokenizer(REPOSITORY, config["max_position_embeddings"])
    session = load_session(_Bert(config, load_file(model_file(REPOSITORY, WEIGHTS))).serialized())

    def score(question: str, sentence: str) -> float:
        # One at a time: a batch is no quicker on one core, and its members would share a scale.
        pair = tokenizer.encode(_encodable(question), _encodable(sentence))
        inputs = {"word": pair.ids, "token_type": pair.type_ids, "position": range(len(pair))}
        arrays = {name: np.array([values], np.int64) for name, values in inputs.items()}
        return float(session.run(None, arrays)[0].item())

    return lambda question, sentences: [score(question, each) for each in sentences]


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()  # the tokenizer refuses lone surrogates


class _Bert:
    """Each method adds nodes to the graph, and returns the name of their output."""

    _INPUTS = ("word", "token_type", "position")

    def __init__(self, config: dict[str, Any], weights: dict[str, NDArray[Any]]) -> None:
        self._config, self._weights = config, weights
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def serialized(self) -> bytes:
        tables = [self._weights[f"bert.embeddings.{n}_embeddings.weight"] for n in self._INPUTS]
        embedded = map(functools.partial(self._node, "Gather"), tables, self._INPUTS)
        states = self._norm("bert.embeddings", self._node("Sum", *embedded))
        for layer in range(self._config["num_hidden_layers"]):
            states = self._layer(f"bert.encoder.layer.{layer}", states)
        first = self._node("Gather", states, np.array(0, np.int64), axis=1)
        pooled = self._node("Tanh", self._dense("bert.pooler.dense", first))
        score = self._dense("classifier", pooled)
        graph = helper.make_graph(
            self._nodes,
            "ranker",
            [helper.make_tensor_value_info(n, TensorProto.INT64, [1, "n"]) for n in self._INPUTS],
            [helper.make_tensor_value_info(score, TensorProto.FLOAT, None)],
            self._constants,
        )
        versions = [helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME, 1)]
        model = helper.make_model(graph, opset_imports=versions, ir_version=8)
        return bytes(model.SerializeToString())

    def _layer(self, name: str, states: str) -> str:
        roles = [
            self._dense(f"{name}.attention.self.{r}", states) for r in ("query", "key", "value")
        ]
        heads = self._config["num_attention_heads"]
        attended = self._node("MultiHeadAttention", *roles, domain=_RUNTIME, num_heads=heads)
        states = self._residual(f"{name}.attention.output", attended, states)
        wide = self._dense(f"{name}.intermediate.dense", states)
        return self._residual(f"{name}.output", self._node("Gelu", wide, domain=_RUNTIME), states)

    def _residual(self, name: str, change: str, states: str) -> str:
        return self._norm(name, self._node("Add", self._dense(f"{name}.dense", change), states))

    def _norm(self, name: str, states: str) -> str:
        scale, bias = (self._weights[f"{name}.LayerNorm.{part}"] for part in ("weight", "bias"))
        epsilon = self._config["layer_norm_eps"]
        return self._node("LayerNormalization", states, scale, bias, epsilon=epsilon)

    def _dense(self, name: str, states: str) -> str:
        matrix, bias = self._weights[f"{name}.weight"].T, self._weights[f"{name}.bias"]
        scales = np.abs(matrix).max(axis=0) / _LARGEST_WEIGHT
        steps = np.rint(matrix / scales).astype(np.int8)
        zeros = np.zeros(len(scales), np.int8)
        inputs = (states, steps, scales, zeros, bias)
        return self._node("DynamicQuantizeMatMul", *inputs, domain=_RUNTIME)

    def _node(self, kind: str, *inputs: str | NDArray[Any], **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = f"node{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def _constant(self, array: NDArray[Any]) -> str:
        name = f"constant{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(array, name))
        return name
