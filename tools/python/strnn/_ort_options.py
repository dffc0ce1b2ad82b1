"""onnxruntime's options and module functions. They tune what strnn does not have, so most of them do nothing."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NoReturn

from ._keywords import check_unknown
from .errors import InvalidSettingError

PROVIDER = "CPUExecutionProvider"


class GraphOptimizationLevel(IntEnum):
    ORT_DISABLE_ALL = 0
    ORT_ENABLE_BASIC = 1
    ORT_ENABLE_EXTENDED = 2
    ORT_ENABLE_LAYOUT = 3
    ORT_ENABLE_ALL = 99


class ExecutionMode(IntEnum):
    ORT_SEQUENTIAL = 0
    ORT_PARALLEL = 1


class ExecutionOrder(IntEnum):
    DEFAULT = 0
    PRIORITY_BASED = 1
    MEMORY_EFFICIENT = 2


@dataclass
class _Options:
    log_severity_level: int = -1
    log_verbosity_level: int = 0
    logid: str = ""
    _entries: dict[str, str] = field(default_factory=dict, init=False, repr=False)

    def __setattr__(self, name: str, value: object) -> None:
        # `options.secret_weights = True` must not look as if it had worked.
        if not name.startswith("_") and not hasattr(self, name):
            check_unknown(name, f"{type(self).__name__}.{name}")
        super().__setattr__(name, value)

    def _entry(self, key: str) -> str:
        if key not in self._entries:
            raise RuntimeError(f"{type(self).__name__} does not have configuration with key: {key}")
        return self._entries[key]


@dataclass
class SessionOptions(_Options):
    """onnxruntime's class of this name. It keeps what it is given, and changes nothing about a session."""

    enable_cpu_mem_arena: bool = True
    enable_mem_pattern: bool = True
    enable_mem_reuse: bool = True
    enable_profiling: bool = False
    execution_mode: ExecutionMode = ExecutionMode.ORT_SEQUENTIAL
    execution_order: ExecutionOrder = ExecutionOrder.DEFAULT
    graph_optimization_level: GraphOptimizationLevel = GraphOptimizationLevel.ORT_ENABLE_ALL
    inter_op_num_threads: int = 0
    intra_op_num_threads: int = 0
    optimized_model_filepath: str = ""
    profile_file_prefix: str = "onnxruntime_profile_"
    use_deterministic_compute: bool = False
    use_per_session_threads: bool = True

    def add_session_config_entry(self, key: str, value: str) -> None:
        self._entries[key] = value

    def get_session_config_entry(self, key: str) -> str:
        return self._entry(key)

    def has_providers(self) -> bool:
        return False

    def _ignore(self, *arguments: object, **keywords: object) -> None:
        """Does nothing."""

    def _refuse_weights(self, *arguments: object) -> NoReturn:
        """Raises, since ignoring these weights would run another model than the script means."""
        raise InvalidSettingError("strnn takes weights only from the model; save them in the ONNX file")

    add_free_dimension_override_by_denotation = _ignore
    add_free_dimension_override_by_name = _ignore
    add_provider = _ignore
    add_provider_for_devices = _ignore
    register_custom_ops_library = _ignore
    set_load_cancellation_flag = _ignore
    set_provider_selection_policy = _ignore
    add_initializer = _refuse_weights
    add_external_initializers = _refuse_weights
    add_external_initializers_from_files_in_memory = _refuse_weights


@dataclass
class RunOptions(_Options):
    """onnxruntime's class of this name. Only `terminate` has an effect: while it is set, no call starts."""

    only_execute_path_to_fetches: bool = False
    terminate: bool = False

    def add_run_config_entry(self, key: str, value: str) -> None:
        self._entries[key] = value

    def get_run_config_entry(self, key: str) -> str:
        return self._entry(key)


def get_available_providers() -> list[str]:
    """The CPU's alone, since strnn uses no GPU."""
    return [PROVIDER]


def get_all_providers() -> list[str]:
    """The CPU's alone, since strnn uses no GPU."""
    return [PROVIDER]


def get_device() -> str:
    """Always "CPU"."""
    return "CPU"


def set_default_logger_severity(severity: int) -> None:
    """Does nothing. The package reports through exceptions and `warnings`."""


def set_default_logger_verbosity(verbosity: int) -> None:
    """Does nothing. The package reports through exceptions and `warnings`."""


def set_seed(seed: int) -> None:
    """Does nothing. Shares always come from the system's randomness, since a known seed would reveal the input."""


def disable_telemetry_events() -> None:
    """Does nothing, since strnn has no telemetry."""


def enable_telemetry_events() -> None:
    """Does nothing, since strnn has no telemetry."""


def preload_dlls(*arguments: object, **keywords: object) -> None:
    """Does nothing, since strnn needs no CUDA libraries."""
