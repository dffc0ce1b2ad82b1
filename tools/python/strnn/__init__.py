"""Private inference for ONNX classifiers, behind onnxruntime's interface.

>>> session = strnn.InferenceSession("model.onnx", parties=3)
>>> (logits,) = session.run(None, {"image": batch})
"""

from ._convert import convert
from ._engine import VERSION as __version__
from ._session import Cost, InferenceSession, connect
from ._tensors import NodeArg
from .errors import (
    ClosedError,
    DealerError,
    Error,
    FileError,
    InvalidInputError,
    InvalidModelError,
    InvalidSettingError,
    LayerOverflowError,
    MissingFileError,
    PartyError,
    PrecisionError,
    PrivacyWarning,
    ResourceError,
    UnsupportedModelError,
)

__all__ = [
    "ClosedError",
    "Cost",
    "DealerError",
    "Error",
    "FileError",
    "InferenceSession",
    "InvalidInputError",
    "InvalidModelError",
    "InvalidSettingError",
    "LayerOverflowError",
    "MissingFileError",
    "NodeArg",
    "PartyError",
    "PrecisionError",
    "PrivacyWarning",
    "ResourceError",
    "UnsupportedModelError",
    "__version__",
    "connect",
    "convert",
]
