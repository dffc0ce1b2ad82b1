"""From an ONNX model to a planned one."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import _engine
from ._tensors import Interface
from .errors import InvalidInputError, InvalidSettingError

Source = str | os.PathLike[str] | bytes
OPTIONS = ["input_shape", "example_shape", "scale", "mean", "std", "invert_light_background", "labels"]


def convert(
    model: Source,
    output: str | os.PathLike[str],
    *,
    calibrate: ArrayLike | None = None,
    input_shape: Sequence[int] | None = None,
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
        calibrate: Typical input tensors, preprocessed and stacked along the first axis. A few hundred make queries
            cheaper. The ranges that they give become public.
        input_shape: C, H and W, where the model leaves them free and `calibrate` does not show them.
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
        input_shape=input_shape,
        labels=None if labels is None else [str(label) for label in labels],
        scale=scale,
        mean=None if mean is None else np.ravel(mean).tolist(),
        std=None if std is None else np.ravel(std).tolist(),
        invert_light_background=invert_light_background,
    )
    planned.save(os.fspath(output))


def load(model: Source, calibrate: ArrayLike | None, **options: object) -> _engine.Model:
    """A `.strnn` model as it is, or an ONNX model converted."""
    source = model if isinstance(model, bytes) else os.fspath(model)
    if _engine.Model.is_stored_in(source):
        if any(value is not None for value in [calibrate, *options.values()]):
            raise InvalidSettingError("this model is already converted; give conversion arguments with the ONNX file")
        return _engine.Model(source)
    example = getattr(calibrate, "shape", None)
    converter = _engine.Converter(source, dict.fromkeys(OPTIONS) | options | {"example_shape": example})
    if calibrate is not None:
        rows = Interface.parse(converter.interface).input.split(calibrate, stacked=True)
        if len(rows) == 0:
            raise InvalidInputError("the calibration data is empty; give at least one input")
        for row in rows:
            converter.calibrate(row.tobytes())
    return converter.finish()
