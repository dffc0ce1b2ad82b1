"""ONNX's node tests, with one input secret and the others made constant, or with all of them constant.

Each must pass, unless it is listed below as beyond strnn; then it must be refused for that reason.

Starting the parties costs ten times as much as planning a case. So each case is planned alone, but the cases of one
operator are run as one model. If that model is refused, each runs alone, which shows the one at fault.
"""

import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import onnx
import pytest
from onnx.backend.test.case.node import collect_testcases

from models import assert_close

OPERATORS = """Abs Add AveragePool BatchNormalization Cast Clip Concat Conv ConvTranspose DepthToSpace Div Dropout
Expand Flatten Gather GatherElements GatherND Gemm GlobalAveragePool GlobalMaxPool HardSigmoid HardSwish Identity
LeakyRelu LogSoftmax MatMul Max MaxPool Mean Min Mul Neg PRelu Pad Pow ReduceMax ReduceMean ReduceMin ReduceSum Relu
Reshape Resize Scatter ScatterElements ScatterND Sigmoid Slice Softmax SpaceToDepth Split Squeeze Sub Sum Tanh Tile
Transpose Trilu Unsqueeze Upsample Where""".split()
OPERATORS += """ArgMax ArgMin Attention Celu Einsum Elu Erf Exp Gelu GroupNormalization InstanceNormalization LRN
LayerNormalization Log LpNormalization MeanVarianceNormalization Mish RMSNormalization Reciprocal ReduceL1 ReduceL2
ReduceLogSum ReduceLogSumExp ReduceSumSquare Selu Softplus Softsign Sqrt Swish""".split()
# These are tried with so many of their first inputs secret too, and calibrated on them.
SEVERAL_SECRETS = {"Attention": 3, "Div": 2, "Einsum": 2, "Gemm": 2, "MatMul": 2}
# These are tried on integers too, which they only move or make floats of.
ON_INTEGERS = "ConvInteger DequantizeLinear GatherND MatMulInteger Trilu".split()
# These are tried with every input constant.
FOLDED = """Abs And Atan Ceil Cos CumSum Div Equal Erf Exp Floor GatherElements GatherND Greater GreaterOrEqual IsNaN
Less LessOrEqual Log Mod NonZero Not Or Pow Range Reciprocal ReduceProd Resize Round ScatterElements ScatterND Sign Sin
Size Sqrt Tan Tile Trilu Where Xor""".split()

# What strnn cannot run: the names of the cases, and the reason that their refusal must give.
BEYOND = {
    "three spatial axes": (r"test_((max|average)pool|convtranspose)_3d", r"only 1-D and 2-D windows"),
    "training, or a second result": (
        r"training_mode|training_dropout(?!_zero_ratio$)|dropout.*_mask|with_argmax",
        r"training.mode|further output",
    ),
    "types below 16 bits": (
        r"cast.*(FLOAT8|FLOAT6|FLOAT4|INT4|INT2)|dequantizelinear_(e[45]m|u?int[24]|float4)",
        r"data type \d+ is not supported",
    ),
    "infinite or NaN inputs": (
        r"test_cast(like)?_(FLOAT|DOUBLE)|_inf|_nan(?!_robustness)|logsoftmax_tied_maxima",
        r"holds (NaN|infinity)",
    ),
    "empty tensors": (
        r"empty_(set|batch|features|input)|to_empty|allowzero|start_out_of_bounds|zero_size|tri[ul]_zero",
        r"is empty|leaves nothing|do not split|to \[3, 4, 0\]|has shape \[(\d+, )*0\b",
    ),
    "the mean of a scatter": (r"scatter.*_mean", r'reduction = "mean"'),
    "minus infinity in an output": (r"qk_matmul_bias_.d_mask_causal", r"mask of minus infinity"),
    "a logarithm or a reciprocal of zero": (r"test_pow$|l2normalization_axis_0|mvn_zero_variance", r"left the range"),
    "inputs beyond an uncalibrated range": (
        r"softmax_large_number|dequantizelinear_uint16",
        r"outside the model's range",
    ),
}
# These have inputs that are large, or need a precision that the made-up inputs near a pole would cost.
CALIBRATED = r"float16_large_values|test_reciprocal|layer_normalization_4d_axis(0|_negative_4)"
NOT_FOLDED = {
    "strings": (r"_string", r"data type 8 is not supported"),
    "infinite or NaN results": (r"mod_float_edge_cases", r"NaN or infinite"),
    "empty tensors": (r"tri[ul]_zero", r"is empty"),
    "the mean of a scatter": BEYOND["the mean of a scatter"],
}


with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    CASES = [case for case in collect_testcases() if case.model and len(case.model.graph.node) == 1]


def operator(case):
    return case.model.graph.node[0].op_type


def secret_place(case):
    return 1 if operator(case) == "Where" else 0


def has_secret(case):
    if operator(case) not in OPERATORS:
        return operator(case) in ON_INTEGERS
    element = case.model.graph.input[secret_place(case)].type.tensor_type.elem_type
    return operator(case) in ON_INTEGERS or element in (onnx.TensorProto.FLOAT, 10, 11)


def as_array(value):
    return onnx.numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else np.asarray(value)


def unpack(case, *secrets):
    """The model with all but its inputs `secrets` made constant, its inputs and its outputs."""
    model = onnx.ModelProto.FromString(case.model.SerializeToString())
    # A case has the opset in which its operator last changed, which may lie before any that strnn reads.
    model.opset_import[0].version = max(model.opset_import[0].version, 7)
    inputs, outputs = ([as_array(value) for value in values] for values in case.data_sets[0])
    for place, (port, value) in enumerate(zip(model.graph.input, inputs, strict=True)):
        if place not in secrets:
            model.graph.initializer.append(onnx.numpy_helper.from_array(value, port.name))
    return model, inputs, outputs


@dataclass(eq=False)
class Trial:
    """One way to run a case."""

    kind: str
    case: object
    model: onnx.ModelProto
    feeds: dict
    outputs: list
    is_calibrated: bool = False
    beyond: dict = field(default_factory=lambda: BEYOND)

    @property
    def reasons(self):
        return [reason for names, reason in self.beyond.values() if re.search(names, self.case.name)]

    @property
    def group(self):
        return self.kind, operator(self.case), str(self.model.opset_import), self.is_calibrated

    @property
    def flags(self):
        return ["--calibrate", "x.npz"] if self.is_calibrated else []


def with_secrets(kind, case, places, is_calibrated):
    model, inputs, outputs = unpack(case, *places)
    feeds = {model.graph.input[place].name: inputs[place] for place in places if place < len(inputs)}
    return Trial(kind, case, model, feeds, outputs, is_calibrated)


def folded(case):
    model, _, (expected,) = unpack(case)
    # Scaled to about 1 and added to a secret zero, the folded constant becomes the output.
    size = float(np.abs(expected[np.isfinite(expected)].astype(np.float64)).max(initial=1))
    graph = model.graph
    graph.initializer.append(onnx.numpy_helper.from_array(np.float64(size), "size"))
    graph.node.append(onnx.helper.make_node("Cast", [graph.output[0].name], ["real"], to=onnx.TensorProto.DOUBLE))
    graph.node.append(onnx.helper.make_node("Div", ["real", "size"], ["scaled"]))
    graph.node.append(onnx.helper.make_node("Add", ["secret", "scaled"], ["sum"]))
    graph.input.append(onnx.helper.make_tensor_value_info("secret", onnx.TensorProto.DOUBLE, [1]))
    graph.output[0].CopyFrom(onnx.helper.make_tensor_value_info("sum", onnx.TensorProto.DOUBLE, None))
    return Trial("folded", case, model, {"secret": np.zeros(1)}, [np.atleast_1d(expected) / size], beyond=NOT_FOLDED)


def trials(case):
    if has_secret(case):
        yield with_secrets("secret", case, [secret_place(case)], bool(re.search(CALIBRATED, case.name)))
        if operator(case) in SEVERAL_SECRETS:
            yield with_secrets("secrets", case, range(SEVERAL_SECRETS[operator(case)]), True)
    if operator(case) in FOLDED:
        yield folded(case)


TRIALS = [trial for case in CASES for trial in trials(case)]
GROUPS = defaultdict(list)
for trial in TRIALS:
    if not trial.reasons:
        GROUPS[trial.group].append(trial)


def run_together(group, run):
    """Each trial's outputs, from one model that holds them all side by side. A refusal gives none."""
    joined = onnx.helper.make_model(onnx.GraphProto(), opset_imports=group[0].model.opset_import)
    feeds = {}
    for index, trial in enumerate(group):
        joined.graph.MergeFrom(onnx.compose.add_prefix_graph(trial.model.graph, f"{index}_"))
        feeds |= {f"{index}_{name}": value for name, value in trial.feeds.items()}
    got = run(joined, feeds, *group[0].flags)
    if isinstance(got, str):
        return {}
    outputs = iter(got if isinstance(got, list) else [got])
    return {trial: [next(outputs) for _ in trial.outputs] for trial in group}


@pytest.fixture(scope="module")
def answers():
    """The outputs of the groups that have run."""
    return {}


@pytest.mark.parametrize("trial", TRIALS, ids=lambda trial: f"{trial.kind}-{trial.case.name}")
def test_node_case(trial, answers, tmp_path, strnn, run, check):
    if trial.reasons:
        assert re.search("|".join(trial.reasons), run(trial.model, trial.feeds, *trial.flags))
        return
    group = GROUPS[trial.group]
    if trial.group not in answers:
        answers[trial.group] = run_together(group, run) if len(group) > 1 else {}
    if trial not in answers[trial.group]:
        check(trial.model, trial.feeds, trial.outputs, *trial.flags)
        return
    assert_close(answers[trial.group][trial], trial.outputs)
    onnx.save(trial.model, tmp_path / "model.onnx")
    np.savez(tmp_path / "x.npz", **trial.feeds)
    planned = strnn("inspect", "model.onnx", *trial.flags)
    assert planned.returncode == 0, planned.stderr
