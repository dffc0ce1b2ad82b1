"""ONNX's node tests, with the first input secret and the others made constant.

Each must pass, unless it is listed below as beyond strnn; then it must be refused for that reason.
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

# What strnn cannot run: the names of the cases, and the reason that their refusal must give.
BEYOND = {
    "three spatial axes": (r"test_(max|average)pool_3d", r"only 1-D and 2-D windows"),
    "training, or a second result": (
        r"training_mode|training_dropout(?!_zero_ratio$)|_mask|with_argmax",
        r"training.mode|further output",
    ),
    "a batch of constant matrices": (r"matmul_(3d|4d|bcast|1d_3d)$", r"must be one matrix or vector"),
    "powers other than squares": (r"test_pow(?!_bcast_scalar)", r"only the exponents"),
    "types below 16 bits": (r"cast.*(FLOAT8|FLOAT6|FLOAT4|INT4|INT2)", r"data type \d+ is not supported"),
    "infinite or NaN inputs": (
        r"test_cast(like)?_(FLOAT|DOUBLE)|_inf|_nan|logsoftmax_tied_maxima",
        r"holds (NaN|infinity)",
    ),
    "empty tensors": (
        r"empty_(set|batch|features|input)|to_empty|allowzero|start_out_of_bounds",
        r"is empty|leaves nothing|to \[3, 4, 0\]|has shape \[(\d+, )*0\b",
    ),
    "inputs beyond an uncalibrated range": (r"softmax_large_number", r"outside the model's range"),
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
    reasons = [reason for names, reason in BEYOND.values() if re.search(names, case.name)]
    if reasons:
        assert re.search("|".join(reasons), run(model, inputs[0]))
    else:
        check(model, inputs[0], outputs[0].astype(np.float64))
