"""Scripts that were written for onnxruntime, run under both libraries."""

import inspect
import queue
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import onnx.parser
import onnxruntime
import pytest
import strnn

X = np.float32([[1, -2, 3], [-4, 5, 6]])
METADATA = ["producer_name", "graph_name", "domain", "description", "graph_description", "version"]


def make_model(**fields: Any) -> bytes:
    model = onnx.parser.parse_model(
        '<ir_version: 8, opset_import: ["" : 17]> net (float[N, 3] x) => (float[N, 3] y) { y = Relu (x) }'
    )
    model.MergeFrom(onnx.ModelProto(**fields))
    return model.SerializeToString()


def script(ort: ModuleType, model: Path | bytes) -> tuple[list[object], list[np.ndarray]]:
    """The facts that it learns, and the outputs of each way to run a model."""
    ort.set_default_logger_severity(3)
    options = ort.SessionOptions()
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.execution_mode = ort.ExecutionMode.ORT_SEQUENTIAL
    options.intra_op_num_threads = 2
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    providers = [
        name for name in ["CUDAExecutionProvider", "CPUExecutionProvider"] if name in ort.get_available_providers()
    ]
    session = ort.InferenceSession(
        model, sess_options=options, providers=providers, disabled_optimizers=["NopElimination"]
    )
    session.set_providers(providers)
    session.disable_fallback()
    meta = session.get_modelmeta()
    value = ort.OrtValue.ortvalue_from_numpy(X)
    facts = [
        ort.get_device(),
        session.get_providers(),
        session.get_provider_options(),
        session.get_overridable_initializers(),
        int(session.get_session_options().graph_optimization_level),
        options.get_session_config_entry("session.intra_op.allow_spinning"),
        [getattr(meta, name) for name in METADATA],
        meta.custom_metadata_map,
        [value.shape(), value.data_type(), value.device_name()],
        session.end_profiling(),
    ]

    run_options = ort.RunOptions()
    run_options.log_severity_level = 3
    outputs = session.run(["y"], {"x": value}, run_options)
    outputs.append(session.run_with_ort_values(["y"], {"x": value})[0].numpy())

    binding = session.io_binding()
    binding.bind_cpu_input("x", X)
    binding.bind_output("y")
    session.run_with_iobinding(binding)
    outputs += binding.copy_outputs_to_cpu()

    buffer = np.zeros_like(X)
    binding.bind_input("x", "cpu", 0, np.float32, X.shape, X.ctypes.data)
    binding.bind_output("y", "cpu", 0, np.float32, X.shape, buffer.ctypes.data)
    session.run_with_iobinding(binding)

    answers: queue.Queue[np.ndarray] = queue.Queue()
    session.run_async(["y"], {"x": X}, lambda results, into, error: into.put(results[0].copy()), answers)
    return facts, [*outputs, buffer, answers.get(timeout=60)]


@pytest.mark.parametrize("is_described", [False, True])
def test_a_script_gets_the_same_from_both_libraries(tmp_path: Path, is_described: bool) -> None:
    model: Path | bytes = make_model()
    if is_described:
        model = tmp_path / "model.onnx"
        fields = {"producer_name": "märchen", "domain": "org.example", "doc_string": "long " * 99, "model_version": 300}
        model.write_bytes(make_model(**fields, graph={"doc_string": "g"}, metadata_props=[{"key": "k", "value": "v"}]))
    our_facts, ours = script(strnn, model)
    their_facts, theirs = script(onnxruntime, model)
    assert our_facts == their_facts
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("name", ["SessionOptions", "RunOptions"])
def test_options_have_onnxruntimes_attributes_and_defaults(name: str) -> None:
    ours = getattr(strnn, name)()
    for attribute, value in inspect.getmembers(getattr(onnxruntime, name)(), lambda value: not callable(value)):
        if not attribute.startswith("_"):
            assert getattr(ours, attribute) == getattr(value, "value", value)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("partys", "parties"),
        ("party", "parties"),
        ("number_of_parties", "parties"),
        ("secret_weight", "secret_weights"),
        ("secret", "secret_weights"),
        ("Reveal", "reveal"),
    ],
)
def test_a_misspelt_setting_is_refused(written: str, meant: str) -> None:
    with pytest.raises(strnn.InvalidSettingError, match=f"{written}=.*{meant}="):
        strnn.InferenceSession(make_model(), **{written: 3})


def test_nothing_that_matters_is_ignored_in_silence() -> None:
    with pytest.warns(UserWarning, match="provider= is unknown"):
        session = strnn.InferenceSession(make_model(), providers=["CUDAExecutionProvider"], provider="CUDA")
    assert session.get_providers() == strnn.get_all_providers() == ["CPUExecutionProvider"]
    with pytest.raises(strnn.InvalidSettingError, match="no device 'cuda'"):
        session.io_binding().bind_output("y", "cuda")
    with pytest.raises(strnn.InvalidSettingError, match="InferenceSession.*secret_weights="):
        strnn.SessionOptions().secret_weights = True
    with pytest.raises(strnn.InvalidSettingError, match="weights"):
        strnn.SessionOptions().add_initializer("w", strnn.OrtValue.ortvalue_from_numpy(X))
    with pytest.raises(strnn.Error, match="terminate"):
        session.run(None, {"x": X}, strnn.RunOptions(terminate=True))
