"""What an ONNX file says of itself. The engine keeps none of it, and the `onnx` package is no dependency."""

import mmap
import os
from collections.abc import Iterator
from dataclasses import dataclass, field

Buffer = bytes | mmap.mmap

# These are protobuf's wire types, and the field numbers of onnx.proto.
VARINT = 0
LENGTH_DELIMITED = 2
FIXED_SIZES = {1: 8, 5: 4}
MODEL_TEXTS = {2: "producer_name", 4: "domain", 6: "description"}
MODEL_VERSION = 5
MODEL_GRAPH = 7
MODEL_PROPERTY = 14
GRAPH_TEXTS = {2: "graph_name", 10: "graph_description"}
PROPERTY_TEXTS = {1: "key", 2: "value"}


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


def read_metadata(source: str | bytes) -> ModelMetadata:
    """The metadata of an ONNX model that the engine has accepted. The weights are skipped, not read."""
    if isinstance(source, bytes):
        return _parse(source)
    try:
        # A pipe has been drained by now, and opening it again could block.
        if os.path.isfile(source):
            with open(source, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                return _parse(data)
    except (OSError, ValueError, IndexError):
        # A file that has changed since, or cannot be mapped, is no reason to refuse a model that is already planned.
        pass
    return ModelMetadata()


def _parse(data: Buffer) -> ModelMetadata:
    metadata = ModelMetadata()
    whole = slice(0, len(data))
    texts = _texts(data, whole, MODEL_TEXTS)
    for number, value in _fields(data, whole):
        if isinstance(value, int):
            if number == MODEL_VERSION:
                metadata.version = value - 2**64 if value >= 2**63 else value
        elif number == MODEL_GRAPH:
            texts |= _texts(data, value, GRAPH_TEXTS)
        elif number == MODEL_PROPERTY:
            entry = _texts(data, value, PROPERTY_TEXTS)
            metadata.custom_metadata_map[entry.get("key", "")] = entry.get("value", "")
    vars(metadata).update(texts)
    return metadata


def _texts(data: Buffer, message: slice, names: dict[int, str]) -> dict[str, str]:
    return {
        names[number]: data[value].decode(errors="replace")
        for number, value in _fields(data, message)
        if number in names and isinstance(value, slice)
    }


def _fields(data: Buffer, message: slice) -> Iterator[tuple[int, int | slice]]:
    """Each field's number, with its value if it is an integer, or its place if it is a string or a message."""
    at = message.start
    while at < message.stop:
        key, at = _varint(data, at)
        number, wire_type = divmod(key, 8)
        if wire_type == VARINT:
            value, at = _varint(data, at)
            yield number, value
        elif wire_type == LENGTH_DELIMITED:
            length, at = _varint(data, at)
            yield number, slice(at, at + length)
            at += length
        else:
            at += FIXED_SIZES.get(wire_type, 0)


def _varint(data: Buffer, at: int) -> tuple[int, int]:
    """The integer that starts at `at`, and where it ends."""
    value = 0
    for shift in range(0, 64, 7):
        byte = data[at]
        at += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value, at
