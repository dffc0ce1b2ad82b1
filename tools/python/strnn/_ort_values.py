"""onnxruntime's `OrtValue` and `IOBinding`, over NumPy arrays in main memory."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .errors import InvalidInputError, InvalidSettingError

# The keys are the numbers of ONNX's TensorProto.DataType.
ONNX_TYPES = {1: "f4", 2: "u1", 3: "i1", 4: "u2", 5: "i2", 6: "i4", 7: "i8", 9: "?", 10: "f2", 11: "f8"}


class OrtValue:
    """A tensor that shares its memory with a NumPy array."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array

    @classmethod
    def ortvalue_from_numpy(cls, numpy_obj: NDArray[Any], device_type: str = "cpu", device_id: int = 0) -> "OrtValue":
        _require_cpu(device_type)
        return cls(np.asarray(numpy_obj, order="C"))

    @classmethod
    def ortvalue_from_shape_and_type(
        cls, shape: Sequence[int], element_type: DTypeLike | int, device_type: str = "cpu", device_id: int = 0
    ) -> "OrtValue":
        _require_cpu(device_type)
        return cls(np.zeros(shape, _dtype(element_type)))

    def numpy(self) -> NDArray[Any]:
        return self._array

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._array, dtype) if copy else np.asarray(self._array, dtype)

    def shape(self) -> list[int]:
        return list(self._array.shape)

    def data_type(self) -> str:
        name = self._array.dtype.name
        element = {"float32": "float", "float64": "double"}.get(name, name)
        return f"tensor({element})"

    def data_ptr(self) -> int:
        return self._array.ctypes.data

    def device_name(self) -> str:
        return "cpu"

    def is_tensor(self) -> bool:
        return True

    def has_value(self) -> bool:
        return True

    def update_inplace(self, data: "NDArray[Any] | OrtValue") -> None:
        array = np.asarray(data)
        if (array.shape, array.dtype) != (self._array.shape, self._array.dtype):
            raise InvalidInputError(
                f"a tensor of {array.dtype} in the shape {list(array.shape)} does not fit a buffer of "
                f"{self._array.dtype} in the shape {self.shape()}; make the buffer the same in both"
            )
        self._array[...] = array


class IOBinding:
    """The inputs and outputs of `InferenceSession.run_with_iobinding`."""

    def __init__(self, session: object = None) -> None:
        self._inputs: dict[str, OrtValue] = {}
        # An output without a buffer gets a new array from each call.
        self._buffers: dict[str, OrtValue | None] = {}
        self._results: list[OrtValue] = []

    def bind_cpu_input(self, name: str, arr_on_cpu: NDArray[Any]) -> None:
        self._inputs[name] = OrtValue.ortvalue_from_numpy(arr_on_cpu)

    def bind_ortvalue_input(self, name: str, ortvalue: OrtValue) -> None:
        self._inputs[name] = ortvalue

    def bind_input(
        self,
        name: str,
        device_type: str,
        device_id: int,
        element_type: DTypeLike | int,
        shape: Sequence[int],
        buffer_ptr: int,
    ) -> None:
        """The memory at `buffer_ptr` must outlive the binding, as in onnxruntime."""
        _require_cpu(device_type)
        self._inputs[name] = _view(buffer_ptr, element_type, shape)

    def bind_ortvalue_output(self, name: str, ortvalue: OrtValue) -> None:
        self._buffers[name] = ortvalue

    def bind_output(
        self,
        name: str,
        device_type: str = "cpu",
        device_id: int = 0,
        element_type: DTypeLike | int | None = None,
        shape: Sequence[int] | None = None,
        buffer_ptr: int | None = None,
    ) -> None:
        """The memory at `buffer_ptr`, if one is given, must outlive the binding, as in onnxruntime."""
        _require_cpu(device_type)
        if buffer_ptr is None:
            self._buffers[name] = None
        elif element_type is None or shape is None:
            raise InvalidSettingError("buffer_ptr= needs element_type= and shape=; give both")
        else:
            self._buffers[name] = _view(buffer_ptr, element_type, shape)

    def get_outputs(self) -> list[OrtValue]:
        return list(self._results)

    def copy_outputs_to_cpu(self) -> list[NDArray[Any]]:
        return [result.numpy().copy() for result in self._results]

    def clear_binding_inputs(self) -> None:
        self._inputs.clear()

    def clear_binding_outputs(self) -> None:
        self._buffers.clear()
        self._results.clear()

    def synchronize_inputs(self) -> None:
        """Does nothing, since there is no device to wait for."""

    def synchronize_outputs(self) -> None:
        """Does nothing, since there is no device to wait for."""

    def _store(self, outputs: list[NDArray[Any]]) -> None:
        self._results = []
        for buffer, output in zip(self._buffers.values(), outputs, strict=True):
            if buffer is not None:
                buffer.update_inplace(output)
            self._results.append(buffer or OrtValue(output))


def _require_cpu(device_type: str) -> None:
    if device_type.lower() != "cpu":
        raise InvalidSettingError(f'strnn has no device {device_type!r}; use "cpu"')


def _dtype(element_type: DTypeLike | int) -> np.dtype[Any]:
    if not isinstance(element_type, int):
        return np.dtype(element_type)
    if element_type not in ONNX_TYPES:
        raise InvalidSettingError(f"strnn has no tensors of the ONNX type {element_type}; give a NumPy type")
    return np.dtype(ONNX_TYPES[element_type])


def _view(address: int, element_type: DTypeLike | int, shape: Sequence[int]) -> OrtValue:
    if address == 0:
        raise InvalidSettingError("buffer_ptr= is null; give the address of the tensor's data")
    dtype = _dtype(element_type)
    memory = (ctypes.c_char * (math.prod(shape) * dtype.itemsize)).from_address(address)
    return OrtValue(np.frombuffer(memoryview(memory), dtype).reshape(shape))
