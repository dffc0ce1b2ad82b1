"""The methods of onnxruntime's session that follow from `run`, or that have nothing to do here."""

import copy
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

from ._metadata import ModelMetadata
from ._ort_options import PROVIDER, SessionOptions
from ._ort_values import IOBinding, OrtValue
from ._tensors import NodeArg
from .errors import InvalidInputError


class OrtSession(ABC):
    _options: SessionOptions
    _metadata: ModelMetadata

    @abstractmethod
    def run(
        self, output_names: Sequence[str] | None, input_feed: Mapping[str, ArrayLike], run_options: object = None
    ) -> list[NDArray[Any]]: ...

    def run_with_ort_values(
        self,
        output_names: Sequence[str] | None,
        input_dict_ort_values: Mapping[str, OrtValue],
        run_options: object = None,
    ) -> list[OrtValue]:
        """As `run`, with each array wrapped."""
        return [OrtValue(output) for output in self.run(output_names, input_dict_ort_values, run_options)]

    def run_async(
        self,
        output_names: Sequence[str] | None,
        input_feed: Mapping[str, ArrayLike],
        callback: Callable[[list[NDArray[Any]], Any, str], object],
        user_data: object,
        run_options: object = None,
    ) -> None:
        """Calls `run` on another thread, then `callback(outputs, user_data, error)`. The error is "" on success."""

        def call() -> None:
            try:
                outputs = self.run(output_names, input_feed, run_options)
            except Exception as error:
                callback([], user_data, str(error))
            else:
                callback(outputs, user_data, "")

        threading.Thread(target=call).start()

    def io_binding(self) -> IOBinding:
        """An empty binding for `run_with_iobinding`."""
        return IOBinding(self)

    def run_with_iobinding(self, iobinding: IOBinding, run_options: object = None) -> None:
        """As `run`, from the bound inputs to the bound outputs."""
        if not iobinding._buffers:
            raise InvalidInputError("no output is bound; call bind_output first")
        iobinding._store(self.run(list(iobinding._buffers), iobinding._inputs, run_options))

    def get_modelmeta(self) -> ModelMetadata:
        """What the ONNX file says of itself. It is empty for a `.strnn` model and for a deployed cluster."""
        return copy.deepcopy(self._metadata)

    def get_session_options(self) -> SessionOptions:
        """The options that the session was given, or the defaults."""
        return self._options

    def get_overridable_initializers(self) -> list[NodeArg]:
        """Always empty, since the weights are fixed when the model is planned."""
        return []

    def get_providers(self) -> list[str]:
        """The CPU's alone, whichever were asked for."""
        return [PROVIDER]

    def get_provider_options(self) -> dict[str, dict[str, str]]:
        """The CPU provider, which has no options."""
        return {PROVIDER: {}}

    def set_providers(self, providers: object = None, provider_options: object = None) -> None:
        """Does nothing, since the parties always run on the CPU."""
        return None

    def enable_fallback(self) -> None:
        """Does nothing, since there is one provider."""
        return None

    def disable_fallback(self) -> None:
        """Does nothing, since there is one provider."""
        return None

    def end_profiling(self) -> str:
        """An empty file name, since no profile is written. See `last_cost` instead."""
        return ""

    def get_profiling_start_time_ns(self) -> int:
        """Zero, since no profile is written."""
        return 0
