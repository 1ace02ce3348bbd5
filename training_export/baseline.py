"""The baseline: ridge regression on classic EMG features, as one ONNX graph.

Training computes the same features in compiled code, which is several times faster. A test holds the two together.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from training_export import _native
from training_export.errors import DatasetError
from training_export.loader import Dataset, Floats32
from training_export.model import save
from training_export.quality import Floats
from training_export.recipe import Recipe

#: Penalties for each training window, on standardised features. The validation split chooses.
_PENALTIES = (0.01, 0.003, 0.03, 0.1, 0.3, 1.0, 10.0, 1000.0)
#: A validation split of fewer windows than this many seconds give would choose by chance.
_ENOUGH_S = 20.0
#: How the logarithms of a channel's amplitude, and of its mean frequency, differ between people.
_SKIN_SD, _SPECTRUM_SD = 0.3, 0.1


class _Graph:
    def __init__(self, recipe: Recipe, floor: Floats32) -> None:
        """The features of `emg`, each (batch, channels). `floor` keeps the logarithm of a silent channel finite."""
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._input = helper.make_tensor_value_info(
            "emg", TensorProto.FLOAT, ["batch", len(recipe.channels), recipe.window]
        )
        add, constant = self.add, self.constant
        last, small = constant(np.array([2])), constant(floor)

        def size(values: str, length: int) -> str:
            mean = add("Mul", add("ReduceSum", add("Abs", values), last, keepdims=0), constant(np.float32(1 / length)))
            return add("Log", add("Add", mean, small))

        def neighbours(values: str, length: int) -> tuple[str, str]:
            later, earlier = (
                add("Slice", values, constant(np.array([a])), constant(np.array([a + length - 1])), last)
                for a in (1, 0)
            )
            return later, earlier

        def sign_changes(pair: tuple[str, str], length: int) -> str:
            crossed = add("Cast", add("Less", add("Mul", *pair), constant(np.float32(0))), to=TensorProto.FLOAT)
            return add("Mul", add("ReduceSum", crossed, last, keepdims=0), constant(np.float32(1 / length)))

        features = [size("emg", recipe.window)]
        if recipe.signal == "raw" and recipe.window > 2:
            pair = neighbours("emg", recipe.window)
            slope = add("Sub", *pair)
            features += [size(slope, recipe.window), sign_changes(pair, recipe.window)]
            features.append(sign_changes(neighbours(slope, recipe.window - 1), recipe.window))
        self.features, self.kinds = add("Concat", *features, axis=1), len(features)

    def constant(self, value: Any) -> str:
        self._constants.append(numpy_helper.from_array(np.asarray(value), f"c{len(self._constants)}"))
        return str(self._constants[-1].name)

    def add(self, operator: str, *inputs: str, name: str | None = None, **attributes: Any) -> str:
        name = name or f"v{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [name], **attributes))
        return name

    def model(self, output: str, width: int) -> onnx.ModelProto:
        result = helper.make_tensor_value_info(output, TensorProto.FLOAT, ["batch", width])
        graph = helper.make_graph(self._nodes, "baseline", [self._input], [result], self._constants)
        return helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8, producer_name="myokin"
        )


def feature_function(recipe: Recipe, std: Floats32) -> tuple[_Graph, Callable[[Floats32], Floats]]:
    """The graph so far, and what computes its features (n, kinds × channels) of windows (n, channels, samples)."""
    graph = _Graph(recipe, floor := std * np.float32(1e-3))

    def features(emg: Floats32) -> Floats:
        means = np.empty((len(emg), 4, len(std)))
        _native.window_sums(emg if emg.strides[2] == emg.itemsize else np.ascontiguousarray(emg), means)
        means /= recipe.window
        means[:, :2] = np.log(means[:, :2] + floor)
        return means[:, : graph.kinds].reshape(len(emg), -1)

    return graph, features


def _moments(dataset: Dataset, split: str, features: Callable[[Floats32], Floats]) -> dict[bytes, Floats]:
    """For each pattern of sound channels and each target, the sums of products of (1, features, target)."""
    sums: dict[bytes, Any] = defaultdict(float)
    for emg, targets, sound in dataset._batches(split):
        known = np.column_stack([np.ones(len(emg)), features(emg)])
        rows = (np.column_stack([known, target])[np.isfinite(target)] for target in targets.T)
        sums[sound.tobytes()] += np.stack([own.T @ own for own in rows])
    return sums


def _fits(moments: Floats, used: Floats, strange: Floats) -> Iterator[Floats]:
    """Intercept and weights, for each penalty.

    `strange` is how the features of an unseen person are likely to be off.
    """
    mean = moments[0] / moments[0, 0]
    covariance = (moments / moments[0, 0] - np.outer(mean, mean))[1:, 1:]
    scale = used / np.sqrt(np.maximum(np.diag(covariance)[:-1], 1e-12))
    for penalty in _PENALTIES:
        system = (covariance[:-1, :-1] + strange) * np.outer(scale, scale) + penalty * np.eye(len(scale))
        weights = scale * np.linalg.solve(system, scale * covariance[:-1, -1])
        yield np.concatenate([[mean[-1] - weights @ mean[1:-1]], weights])


def train(dataset: Dataset, out: Path) -> tuple[dict[str, dict[str, tuple[float, float]]], list[str]]:
    """Fit and save the model. Gives each split's error for each target, beside the training mean's; and notes."""
    card = dataset._card()
    graph, features = feature_function(card.recipe, dataset.std)
    by_pattern = {split: _moments(dataset, split, features) for split in ("train", "validation", "test")}
    if not by_pattern["train"]:
        raise DatasetError(
            f"The training split of {dataset.path} has no whole window. Export more, or shorter windows."
        )
    counts = {pattern: sums[:, 0, 0].max() for pattern, sums in by_pattern["train"].items()}
    used = np.average([np.frombuffer(pattern, bool) for pattern in counts], axis=0, weights=[*counts.values()]) > 0.5
    whole = {
        split: np.sum([sums for pattern, sums in own.items() if (np.frombuffer(pattern, bool) >= used).all()], axis=0)
        for split, own in by_pattern.items()
    }
    whole = {split: sums for split, sums in whole.items() if sums.ndim}
    few = [name for index, name in enumerate(card.targets) if "train" not in whole or whole["train"][index, 0, 0] < 10]
    if len(few) == len(card.targets):
        raise DatasetError(f"{dataset.path} has under 10 training windows with all channels sound. Export more.")
    notes = [f"Too few valid windows to learn: {', '.join(few)}."] * bool(few)
    if skipped := round(sum(counts.values()) - whole["train"][:, 0, 0].max()):
        notes.append(f"{skipped} training windows with a masked channel were not used.")
    card.unused_channels = [name for name, kept in zip(dataset.channels, used, strict=True) if not kept]
    notes += [f"Mostly masked, so not used: {', '.join(card.unused_channels)}."] * bool(card.unused_channels)

    def error(split: str, index: int, fit: Floats) -> float:
        residual, sums = np.append(fit, -1), whole[split][index]
        return float(np.sqrt(max(residual @ sums @ residual, 0) / sums[0, 0]))

    # Another person's skin scales a channel's amplitudes together, and shifts its spectrum.
    people = len({source.subject for source in card.sources if source.blocks[0].split == "train"})
    ways = np.array([[_SKIN_SD, _SKIN_SD, 0, 0], [0, _SPECTRUM_SD, 0.15 * _SPECTRUM_SD, 0.1 * _SPECTRUM_SD]])[
        :, : graph.kinds
    ]
    strange = np.kron(ways.T @ ways, np.eye(len(used))) * (dataset._about.split_by == "subject") / people
    chosen, scores = [], defaultdict[str, dict[str, tuple[float, float]]](dict)
    for index, name in ((index, name) for index, name in enumerate(card.targets) if name not in few):
        fits = list(_fits(whole["train"][index], np.tile(used, graph.kinds), strange))
        enough = "validation" in whole and whole["validation"][index, 0, 0] * card.recipe.stride_ms >= 1000 * _ENOUGH_S
        chosen.append(min(fits, key=lambda fit: error("validation", index, fit)) if enough else fits[0])
        constant = np.append(card.target_mean[name], np.zeros(len(fits[0]) - 1))
        for split in (split for split in whole if whole[split][index, 0, 0]):
            scores[split][name] = error(split, index, chosen[-1]), error(split, index, constant)
    card.targets = [name for name in card.targets if name not in few]
    weights = np.array(chosen, np.float32).T
    graph.add("Gemm", graph.features, graph.constant(weights[1:]), graph.constant(weights[0]), name="angles")
    save(graph.model("angles", len(chosen)), card, out)
    return scores, notes
