"""From an ONNX model to a planned one."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _engine
from ._tensors import Interface
from .errors import InvalidInputError, InvalidSettingError

Source = str | os.PathLike[str] | bytes
Calibration = ArrayLike | Mapping[str, ArrayLike]
Reveal = Literal["scores", "class"]
OPTIONS = ["input_shape", "scale", "mean", "std", "invert_light_background", "labels", "reveal", "tolerance"]


def convert(
    model: Source,
    output: str | os.PathLike[str],
    *,
    calibrate: Calibration | None = None,
    input_shape: Sequence[int] | None = None,
    outputs: Sequence[str] | None = None,
    reveal: Reveal | None = None,
    tolerance: float | None = None,
    labels: Sequence[str] | None = None,
    scale: float | None = None,
    mean: float | Sequence[float] | None = None,
    std: float | Sequence[float] | None = None,
    invert_light_background: bool | None = None,
) -> None:
    """Plans an ONNX model's fixed point and writes it as a `.strnn` file, wholly or not at all.

    Args:
        model: An ONNX file's path or contents.
        output: The file to write.
        calibrate: Typical input tensors, preprocessed and stacked along the first axis. For several inputs, a dict of
            them by name. A few hundred make queries cheaper. The ranges that they give become public.
        input_shape: C, H and W, where the model leaves them free and `calibrate` does not show them.
        outputs: The outputs to keep, in this order. What only the others need is left out.
        reveal: What a client gets: "scores" by default, or with "class" only the winner, as a one-hot output.
        tolerance: The error to plan for, over max(1, largest output); 1e-3 by default. Five times it is an error.
        labels: A name for each class.
        scale, mean, std: How the command line and the web page make an image into the input:
            (pixel / scale - mean) / std. They do not apply to arrays.
        invert_light_background: Whether those invert an image with a light background first.
    """
    if not isinstance(model, bytes) and os.path.realpath(model) == os.path.realpath(output):
        raise InvalidSettingError(f"{output} is the model itself; write to another file")
    planned = load(
        model,
        calibrate,
        outputs,
        input_shape=input_shape,
        reveal=reveal,
        tolerance=tolerance,
        labels=None if labels is None else [str(label) for label in labels],
        scale=scale,
        mean=None if mean is None else np.ravel(mean).tolist(),
        std=None if std is None else np.ravel(std).tolist(),
        invert_light_background=invert_light_background,
    )
    planned.save(os.fspath(output))


def load(
    model: Source, calibrate: Calibration | None, outputs: Sequence[str] | None, **options: object
) -> _engine.Model:
    """A `.strnn` model as it is, or an ONNX model converted."""
    source = model if isinstance(model, bytes) else os.fspath(model)
    if _engine.Model.is_stored_in(source):
        if any(value is not None for value in [calibrate, outputs, *options.values()]):
            raise InvalidSettingError("this model is already converted; give conversion arguments with the ONNX file")
        return _engine.Model(source)
    if isinstance(outputs, str):
        raise InvalidSettingError(f"outputs= takes a list of names; write [{outputs!r}]")
    kept = {"outputs": None if outputs is None else list(outputs)}
    converter = _engine.Converter(source, dict.fromkeys(OPTIONS) | options | kept | _examples(calibrate))
    for warning in converter.warnings:
        warnings.warn(warning, stacklevel=3)
    if calibrate is not None:
        interface = Interface.parse(converter.interface)
        is_bare = len(interface.inputs) == 1 and not isinstance(calibrate, Mapping)
        rows = interface.encode({interface.inputs[0].name: calibrate} if is_bare else calibrate, stacked=True)
        if len(rows) == 0:
            raise InvalidInputError("the calibration data is empty; give at least one input")
        for row in rows:
            converter.calibrate(row.tobytes())
    return converter.finish()


def _examples(calibrate: Calibration | None) -> dict[str, object]:
    """The shapes of the calibration data, which fix the sizes that the model leaves free."""
    named = calibrate.items() if isinstance(calibrate, Mapping) else [("", calibrate)]
    shapes = [(str(name), array.shape) for name, array in named if array is not None and hasattr(array, "shape")]
    return {"example_shape": shapes[0][1] if len(shapes) == 1 else None, "example_shapes": shapes}
