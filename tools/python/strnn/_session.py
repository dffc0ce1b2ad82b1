"""Sessions: with parties on this machine, or with a deployed cluster."""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike, NDArray

from . import _engine, _launcher
from ._convert import Calibration, Reveal, Source, load
from ._tensors import Interface, NodeArg
from .errors import InvalidInputError, InvalidSettingError, PrivacyWarning

Protocol = Literal["sealed", "str"]


@dataclass(frozen=True)
class Cost:
    """What one call of `InferenceSession.run` was measured to cost."""

    offline_ms: float
    """What came before the input: dealing and delivery. A streamed query deals online instead."""
    offline_bytes: int
    """The payload from the dealer."""
    online_ms: float
    """From splitting the input to holding the result."""
    online_bytes: int
    """The payload between parties, all directions summed."""
    rounds: int
    """Openings, one after another."""
    client_bytes: int
    """The input and output shares."""
    wire_bytes: int
    """All UDP payload on all links."""


class InferenceSession:
    """A model served by party processes on this machine, used as onnxruntime's class of this name is.

    The processes end when the session is closed or collected, or when the interpreter ends in any way.

    Args:
        path_or_bytes: An ONNX or `.strnn` file's path or contents.
        sess_options, providers, provider_options: onnxruntime's tuning, which has no meaning here and is ignored.
        parties: The number of party processes, 2 to 64.
        protocol: "sealed" reveals nothing. "str" is the paper's, and lets any one party rebuild the input.
        secret_weights: Whether the parties get only shares of the weights.
        calibrate, input_shape, outputs, reveal, tolerance: As for `convert`.
    """

    def __init__(
        self,
        path_or_bytes: Source,
        sess_options: object = None,
        providers: object = None,
        provider_options: object = None,
        *,
        parties: int = 2,
        protocol: Protocol = "sealed",
        secret_weights: bool = False,
        calibrate: Calibration | None = None,
        input_shape: Sequence[int] | None = None,
        outputs: Sequence[str] | None = None,
        reveal: Reveal | None = None,
        tolerance: float | None = None,
    ) -> None:
        if not 2 <= parties <= _engine.MAX_PARTIES:
            raise InvalidSettingError(f"there cannot be {parties} parties; use 2 to {_engine.MAX_PARTIES}")
        model = load(path_or_bytes, calibrate, outputs, input_shape=input_shape, reveal=reveal, tolerance=tolerance)
        launcher = (sys.executable, _launcher.ARGUMENTS)
        self._adopt(_engine.Session.local(model, protocol, parties, secret_weights, launcher), protocol)

    def _adopt(self, session: _engine.Session, protocol: Protocol) -> None:
        self._session = session
        self._interface = Interface.parse(session.interface)
        self._last_cost: Cost | None = None
        if protocol == "str":
            message = "the protocol str lets any one party rebuild the input; use sealed for private data"
            warnings.warn(message, PrivacyWarning, stacklevel=3)

    def get_inputs(self) -> list[NodeArg]:
        """The model's inputs, in the order of its ONNX file."""
        return [port.describe() for port in self._interface.inputs]

    def get_outputs(self) -> list[NodeArg]:
        """The model's outputs, in the order in which `run` returns them."""
        return [port.describe() for port in self._interface.outputs]

    @property
    def labels(self) -> list[str]:
        """A name for each class, or none at all."""
        return list(self._interface.labels)

    @property
    def last_cost(self) -> Cost | None:
        """The cost of the last call of `run` that succeeded."""
        return self._last_cost

    def run(
        self, output_names: Sequence[str] | None, input_feed: Mapping[str, ArrayLike], run_options: object = None
    ) -> list[NDArray[Any]]:
        """Evaluates the model privately. It releases the GIL; calls from several threads take turns.

        Args:
            output_names: The outputs to return, or None for all. The parties compute all of them either way.
            input_feed: Each input by its name: an array of any memory layout, and of any float type or, for an
                integer input, any integer type.
            run_options: Ignored.

        Raises:
            InvalidInputError: Before anything is sent.
            LayerOverflowError: If an input makes a value leave its planned range.
            PartyError, DealerError: If one of them fails.
        """
        known = [port.name for port in self._interface.outputs]
        names = list(output_names or known)
        if any(name not in known for name in names):
            raise InvalidInputError(f"the model has no outputs {output_names!r}; ask for some of {known}, or None")
        values, cost = self._session.infer(self._interface.encode(input_feed).tobytes())
        figures: dict[str, Any] = {name: value if name.endswith("_ms") else int(value) for name, value in cost.items()}
        self._last_cost = Cost(**figures)
        outputs = self._interface.decode(values)
        return [outputs[name] for name in names]

    def close(self) -> None:
        """Ends the party processes, or the links to a cluster, once calls in progress are answered."""
        self._session.close()

    def __enter__(self) -> "InferenceSession":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def connect(
    config: str | os.PathLike[str],
    model: str | None = None,
    *,
    protocol: Protocol = "sealed",
    dealer: Literal["client", "service"] | None = None,
) -> InferenceSession:
    """A session with a deployed cluster. It needs no weights.

    Args:
        config: The client's TOML file.
        model: Which of the parties' models to use, if they serve several.
        protocol: As for `InferenceSession`.
        dealer: Who makes the masks. By default this process, unless the model's weights are secret or it
            reveals only the class.
    """
    session = InferenceSession.__new__(InferenceSession)
    session._adopt(_engine.Session.remote(os.fspath(config), model, protocol, dealer), protocol)
    return session
