"""An ONNX file with its card, run one window at a time as the device would."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from storage import ANGLES
from storage.durable import refuse_other_kind, write_file
from training_export.description import ModelCard
from training_export.errors import DatasetError
from training_export.loader import Dataset, Floats32

_KEY = "myokin"


def session_of(model: bytes | str) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # the recorder needs the other cores
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])


def save(model: Any, card: ModelCard, path: Path) -> None:
    import onnx

    refuse_other_kind(path, ".onnx")
    onnx.helper.set_model_props(model, {p.key: p.value for p in model.metadata_props} | {_KEY: card.encode().decode()})
    write_file(path, model.SerializeToString())


def stamp(path: Path, card: ModelCard) -> None:
    import onnx

    Model(path, card=card)
    save(onnx.load(path), card, path)


def _open(path: Path) -> Any:
    if not path.is_file():
        raise DatasetError(f"{path} {'is a folder' if path.exists() else 'does not exist'}. Give an ONNX file.")
    try:
        return session_of(str(path))
    except Exception as error:
        raise DatasetError(f"{path} is damaged or not an ONNX model ({' '.join(str(error).split())[-200:]}).") from None


def _card(runner: Any, path: Path) -> ModelCard | None:
    text = runner.get_modelmeta().custom_metadata_map.get(_KEY)
    return ModelCard.decode(text.encode(), path) if text else None


def card_of(path: Path) -> ModelCard | None:
    return _card(_open(path), path)


class Model:
    """The first input takes windows and the first output gives targets. Any others are state, paired in order."""

    def __init__(
        self,
        path: Path,
        dataset: Path | None = None,
        targets: Sequence[str] | None = None,
        card: ModelCard | None = None,
    ) -> None:
        self._path, self._runner = path, _open(path)
        inputs, outputs = self._runner.get_inputs(), self._runner.get_outputs()
        if dataset:
            everything = outputs[0].shape[1:2] == [len(ANGLES)] and not targets
            card = Dataset(dataset, targets)._card()
            card.targets = list(ANGLES) if everything else card.targets
        if (card := card or _card(self._runner, path)) is None:
            raise DatasetError(f"{path} does not carry its preprocessing. Give --dataset, the one it was trained on.")
        if targets and list(targets) != card.targets:
            raise DatasetError(f"{path} says that it gives {', '.join(card.targets)}. Leave out --targets.")
        self.card, wanted = card, (1, len(card.recipe.channels), card.recipe.window)
        shape = inputs[0].shape if inputs else []
        if len(shape) != 3 or any(
            isinstance(size, int) and size != own for size, own in zip(shape, wanted, strict=True)
        ):
            raise DatasetError(
                f"{path} takes the shape {shape}, but a window is {list(wanted)}: batch, channels, samples. "
                "Check the dataset's channels and window length, and export the model with a batch of 1 or any."
            )
        if len(outputs) < len(inputs) or any(item.type != "tensor(float)" for item in inputs):
            raise DatasetError(f"{path} must take float32, and have an output for each input of state after its first.")
        self._inputs = [item.name for item in inputs]
        self._zeros = [
            np.zeros([n if isinstance(n, int) else 1 for n in item.shape], np.float32) for item in inputs[1:]
        ]
        self.reset()
        if (width := len(self(np.zeros(wanted[1:], np.float32)))) != len(card.targets):
            raise DatasetError(
                f"{path} gives {width} values, but the targets are {', '.join(card.targets)}. "
                "Name its own with --targets."
            )

    def reset(self) -> None:
        self._state = self._zeros

    def __call__(self, window: Floats32) -> Floats32:
        feed = dict(zip(self._inputs, [np.ascontiguousarray(window)[None], *self._state], strict=True))
        try:
            result, *state = self._runner.run(None, feed)
        except Exception as error:
            raise DatasetError(f"{self._path} fails on a window ({' '.join(str(error).split())[-200:]}).") from None
        self._state = state[: len(self._zeros)]
        values = np.asarray(result, np.float32)
        return (values[..., -1] if values.ndim == 3 else values).ravel()
