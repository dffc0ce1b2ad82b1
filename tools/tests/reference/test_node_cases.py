"""ONNX's node tests, with the first input secret and the others made constant.

Each must pass, unless it is listed below as beyond strnn; then it must be refused.
"""

import re
import warnings

import numpy as np
import onnx
import pytest
from onnx.backend.test.case.node import collect_testcases

OPERATORS = """Add AveragePool BatchNormalization Cast Clip Concat Conv Div Dropout Expand Flatten Gather Gemm
GlobalAveragePool GlobalMaxPool HardSigmoid HardSwish Identity LeakyRelu LogSoftmax MatMul Max MaxPool Min Mul Neg PRelu
Pad Pow ReduceMax ReduceMean ReduceSum Relu Reshape Sigmoid Slice Softmax Squeeze Sub Sum Tanh Transpose
Unsqueeze""".split()

BEYOND = {
    "three spatial axes": r"test_(max|average)pool_3d",
    "training, or a second output": r"training_mode|training_dropout(?!_zero_ratio$)|_mask|with_argmax",
    "a batch of constant matrices": r"matmul_(3d|4d|bcast|1d_3d)$",
    "powers other than squares": r"test_pow(?!_bcast_scalar)",
    "types below 16 bits": r"cast.*(FLOAT8|FLOAT6|FLOAT4|INT4|INT2)",
    "infinite or NaN inputs": r"test_cast(like)?_(FLOAT|DOUBLE)|_inf|_nan",
    "empty tensors": r"empty_(set|batch|features|input)|to_empty|allowzero|start_out_of_bounds",
    "inputs beyond an uncalibrated range": r"softmax_large_number|logsoftmax_tied_maxima",
}


def is_float_case(case):
    graph = case.model.graph if case.model else None
    if not graph or len(graph.node) != 1 or graph.node[0].op_type not in OPERATORS:
        return False
    return graph.input[0].type.tensor_type.elem_type in (onnx.TensorProto.FLOAT, 10, 11)


with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    CASES = [case for case in collect_testcases() if is_float_case(case)]


def as_array(value):
    return onnx.numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else np.asarray(value)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_node_case(case, run, check):
    model = onnx.ModelProto.FromString(case.model.SerializeToString())
    inputs, outputs = ([as_array(value) for value in values] for values in case.data_sets[0])
    for port, value in zip(model.graph.input[1:], inputs[1:], strict=True):
        model.graph.initializer.append(onnx.numpy_helper.from_array(value, port.name))
    if any(re.search(pattern, case.name) for pattern in BEYOND.values()):
        assert "error:" in run(model, inputs[0])
    else:
        check(model, inputs[0], outputs[0].astype(np.float64))
