"""A model's input and output, and arrays to and from them."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InvalidInputError

FLOAT_TYPES = {"float": np.float32, "float16": np.float16, "double": np.float64}


@dataclass(frozen=True)
class NodeArg:
    """A model's input or output, as onnxruntime describes it."""

    name: str
    shape: list[int | str | None]
    """A free batch axis is given by its name, or by None if it has none."""
    type: str
    """Such as "tensor(float)"."""


@dataclass(frozen=True)
class Port:
    name: str
    shape: list[int]
    """In one evaluation."""
    batch_axis: str | None
    element: str

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def describe(self) -> NodeArg:
        shape: list[int | str | None] = [*self.shape]
        if self.batch_axis is not None:
            shape[:1] = [self.batch_axis or None]
        return NodeArg(self.name, shape, f"tensor({self.element})")

    def split(self, tensor: ArrayLike, *, stacked: bool = False) -> NDArray[np.float64]:
        """A row for each evaluation. With `stacked`, a fixed first axis may hold several as well."""
        array = self._numbers(tensor)
        shape, expected = list(array.shape), self.describe().shape
        fits = shape == self.shape
        if (stacked or self.batch_axis is not None) and shape and self.shape:
            fits = shape[1:] == self.shape[1:] and shape[0] % self.shape[0] == 0
        if not fits:
            cure = "add a batch axis with x[None]" if shape == self.shape[1:] else "reshape or transpose it"
            raise InvalidInputError(f"the input {self.name!r} has the shape {shape}, and must have {expected}; {cure}")
        return array.astype(np.float64, copy=False).reshape(-1, self.size)

    def join(self, values: bytes) -> NDArray[Any]:
        """Evaluations stacked along the first axis, in the model's own type."""
        array = np.frombuffer(values, np.float64).astype(FLOAT_TYPES.get(self.element, np.float32))
        return array.reshape(self.shape if array.size == self.size else [-1, *self.shape[1:]])

    def _numbers(self, tensor: ArrayLike) -> NDArray[Any]:
        try:
            array = np.asarray(tensor)
        except (TypeError, ValueError, RuntimeError) as cause:
            raise InvalidInputError(f"the input {self.name!r} is not an array of numbers: {cause}") from cause
        # An array of integers for a float input is most often pixels that nobody has scaled.
        takes_integers = self.element not in FLOAT_TYPES or isinstance(tensor, list | tuple)
        if array.dtype.kind not in ("fiub" if takes_integers else "f"):
            raise InvalidInputError(
                f"the input {self.name!r} has the type {array.dtype}, and the model takes {self.element}; "
                "preprocess it as in training, into floats"
            )
        return array


@dataclass(frozen=True)
class Interface:
    input: Port
    output: Port
    labels: list[str]

    @staticmethod
    def parse(text: str) -> "Interface":
        fields = json.loads(text)
        return Interface(Port(**fields["input"]), Port(**fields["output"]), fields["labels"])
