"""Private inference for ONNX classifiers, behind onnxruntime's interface.

>>> session = strnn.InferenceSession("model.onnx", parties=3)
>>> (logits,) = session.run(None, {"image": batch})
>>> best = session.classify("photo.jpg")[0]
"""

from ._classes import Prediction
from ._convert import convert
from ._engine import VERSION as __version__
from ._metadata import ModelMetadata
from ._ort_options import (
    ExecutionMode,
    ExecutionOrder,
    GraphOptimizationLevel,
    RunOptions,
    SessionOptions,
    disable_telemetry_events,
    enable_telemetry_events,
    get_all_providers,
    get_available_providers,
    get_device,
    preload_dlls,
    set_default_logger_severity,
    set_default_logger_verbosity,
    set_seed,
)
from ._ort_values import IOBinding, OrtValue
from ._session import Cost, InferenceSession, connect
from ._tensors import NodeArg
from .errors import (
    CheckFailedError,
    ClosedError,
    ClusterWarning,
    DealerError,
    Error,
    FileError,
    InvalidInputError,
    InvalidModelError,
    InvalidSettingError,
    LayerOverflowError,
    MissingFileError,
    NotPicklableError,
    PartyError,
    PrecisionError,
    PrivacyWarning,
    ResourceError,
    UnsupportedModelError,
)

__all__ = [
    "CheckFailedError",
    "ClosedError",
    "ClusterWarning",
    "Cost",
    "DealerError",
    "Error",
    "ExecutionMode",
    "ExecutionOrder",
    "FileError",
    "GraphOptimizationLevel",
    "IOBinding",
    "InferenceSession",
    "InvalidInputError",
    "InvalidModelError",
    "InvalidSettingError",
    "LayerOverflowError",
    "MissingFileError",
    "ModelMetadata",
    "NodeArg",
    "NotPicklableError",
    "OrtValue",
    "PartyError",
    "PrecisionError",
    "Prediction",
    "PrivacyWarning",
    "ResourceError",
    "RunOptions",
    "SessionOptions",
    "UnsupportedModelError",
    "__version__",
    "connect",
    "convert",
    "disable_telemetry_events",
    "enable_telemetry_events",
    "get_all_providers",
    "get_available_providers",
    "get_device",
    "preload_dlls",
    "set_default_logger_severity",
    "set_default_logger_verbosity",
    "set_seed",
]
