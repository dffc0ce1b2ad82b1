"""Small models in ONNX's text syntax, and what onnxruntime makes of them."""

import numpy as np
import onnx
import onnxruntime


def parse(inputs, body, opset=18, outputs="float[] y", functions="", **constants):
    """Each keyword becomes an initializer. Lists of floats become float32, and lists of integers int64."""
    header = f'<ir_version: 10, opset_import: ["": {opset}, "local": 1, "com.microsoft": 1, "ai.onnx.ml": 1]>'
    model = onnx.parser.parse_model(f"{header} test ({inputs}) => ({outputs}) {{ {body} }} {functions}")
    for name, value in constants.items():
        array = np.asarray(value)
        is_plain_float = array.dtype == np.float64 and not isinstance(value, np.ndarray | np.generic)
        array = array.astype(np.float32) if is_plain_float else array
        model.graph.initializer.append(onnx.numpy_helper.from_array(array, name))
    return model


def reference(model, x):
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    options.intra_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    return session.run(None, x if isinstance(x, dict) else {"x": x})


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape).astype(np.float32)


def assert_close(got, expected):
    """Each is an array, or a list of them."""
    for own, wanted in zip(*(v if isinstance(v, list) else [v] for v in (got, expected)), strict=True):
        assert own.shape == wanted.shape
        wanted = wanted.astype(np.float64)
        assert np.abs(own - wanted).max() <= 1e-3 * max(1, np.abs(wanted).max())
