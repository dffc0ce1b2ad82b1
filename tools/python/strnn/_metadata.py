"""What an ONNX file says of itself."""

from dataclasses import dataclass, field


@dataclass
class ModelMetadata:
    """A model's description, as onnxruntime gives it."""

    producer_name: str = ""
    graph_name: str = ""
    domain: str = ""
    description: str = ""
    graph_description: str = ""
    version: int = 2**63 - 1
    """The default is what onnxruntime reports for a model that states none."""
    custom_metadata_map: dict[str, str] = field(default_factory=dict)
