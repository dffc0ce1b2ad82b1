"""Random Conv and pool attributes, against naive loops that follow ONNX's text, and against onnxruntime."""

import itertools
import math

import numpy as np
import onnxruntime
import pytest
from onnx import TensorProto, helper, numpy_helper

from models import normal, parse, reference


def places(length, size, stride, dilation, before, after, attributes):
    """For each output along one axis, the positions of its taps; and where the padding ends."""
    span = (size - 1) * dilation + 1
    if attributes["auto_pad"].startswith("SAME"):
        total = max(0, (math.ceil(length / stride) - 1) * stride + span - length)
        before = total // 2 if attributes["auto_pad"] == "SAME_UPPER" else total - total // 2
        after = total - before
    count = (math.ceil if attributes.get("ceil_mode") else math.floor)((length + before + after - span) / stride) + 1
    if attributes.get("ceil_mode") and (count - 1) * stride >= length + before:
        count -= 1
    return [[at * stride + tap * dilation - before for tap in range(size)] for at in range(count)], length + after


def naive(operator, x, weights, attributes):
    pads = attributes.get("pads", [0] * 4)
    geometry = zip(x.shape[2:], *(attributes[key] for key in ("kernel_shape", "strides", "dilations")), strict=True)
    (rows, bottom), (columns, right) = (places(*axis, *pads[at::2], attributes) for at, axis in enumerate(geometry))
    y = np.zeros((1, len(weights) if operator == "Conv" else x.shape[1], len(rows), len(columns)))
    for plane, row, column in np.ndindex(y.shape[1:]):
        taps = list(itertools.product(enumerate(rows[row]), enumerate(columns[column])))
        inside = [(i, j, r, c) for (i, r), (j, c) in taps if 0 <= r < x.shape[2] and 0 <= c < x.shape[3]]
        if operator == "Conv":
            group = np.split(x[0], attributes["group"])[plane * attributes["group"] // len(weights)]
            value = sum(weights[plane, :, i, j] @ group[:, r, c] for i, j, r, c in inside)
        elif operator == "MaxPool":
            value = max(x[0, plane, r, c] for _, _, r, c in inside)
        else:
            padded = sum(r < bottom and c < right for (_, r), (_, c) in taps)
            value = sum(x[0, plane, r, c] for _, _, r, c in inside)
            value /= padded if attributes["count_include_pad"] else len(inside)
        y[0, plane, row, column] = value
    return y


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("operator", ["Conv", "MaxPool", "AveragePool"])
def test_random_window(operator, seed, check):
    rng = np.random.default_rng(seed)
    kernel, strides, dilations = (rng.integers(1, most, 2).tolist() for most in (5, 4, 3))
    attributes = {"kernel_shape": kernel, "strides": strides, "dilations": dilations}
    attributes["auto_pad"] = str(rng.choice(["NOTSET"] * 4 + ["VALID", "SAME_UPPER", "SAME_LOWER"]))
    explicit = attributes["auto_pad"] == "NOTSET"
    if explicit:
        attributes["pads"] = rng.integers(0, kernel * 2).tolist()
    groups, channels, filters = rng.integers(1, 4, 3).tolist()
    if operator == "Conv":
        attributes["group"] = groups
    elif explicit:
        attributes["ceil_mode"] = int(rng.integers(2))
    if operator == "AveragePool":
        attributes["count_include_pad"] = int(rng.integers(2))
    x = rng.normal(size=(1, groups * channels, *rng.integers(7, 13, 2))).astype(np.float32)
    weights = rng.normal(size=(groups * filters, channels, *kernel)).astype(np.float32)

    node = helper.make_node(operator, ["x", "w"] if operator == "Conv" else ["x"], ["y"], **attributes)
    ports = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)] for name, shape in [("x", x.shape), ("y", None)]
    ]
    graph = helper.make_graph([node], "window", *ports, [numpy_helper.from_array(weights, "w")])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 22)], ir_version=10)
    expected = naive(operator, x, weights, attributes)
    check(model, x, expected, "--protocol", ["sealed", "str"][seed % 2], "--parties", str(2 + seed % 3))
    # onnxruntime does not combine automatic padding with dilation.
    if explicit:
        (theirs,) = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": x})
        np.testing.assert_allclose(expected, theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("operator", "mode", "length", "stride", "dilation", "agrees"),
    [
        ("MaxPool", "SAME_UPPER", 8, 1, 2, False),
        ("AveragePool", "SAME_LOWER", 8, 1, 2, False),
        ("AveragePool", "SAME_UPPER", 9, 6, 1, True),
        ("AveragePool", "SAME_UPPER", 10, 6, 1, False),
        ("AveragePool", "SAME_LOWER", 10, 6, 1, True),
        ("AveragePool", "SAME_LOWER", 11, 6, 1, False),
        ("Conv", "SAME_UPPER", 10, 6, 1, True),
        ("Conv", "SAME_UPPER", 11, 6, 1, False),
        ("Conv", "SAME_LOWER", 11, 6, 1, True),
        ("Conv", "SAME_LOWER", 12, 6, 1, False),
    ],
)
def test_same_padding_differs_from_onnxruntime_where_the_manual_says(
    operator, mode, length, stride, dilation, agrees, check
):
    attributes = {"kernel_shape": [1, 2], "strides": [1, stride], "dilations": [1, dilation], "auto_pad": mode}
    attributes |= {"Conv": {"group": 1}, "AveragePool": {"count_include_pad": 0}, "MaxPool": {}}[operator]
    x = normal(1, 1, 1, length)
    weights = normal(1, 1, 1, 2)
    model = parse(f"float[1,1,1,{length}] x", f"y = {operator}({'x, w' if operator == 'Conv' else 'x'})", 22, w=weights)
    model.graph.node[0].attribute.extend(helper.make_attribute(*pair) for pair in attributes.items())
    expected = naive(operator, x, weights, attributes)
    check(model, x, expected)
    (theirs,) = reference(model, x)
    assert (theirs.shape == expected.shape and np.allclose(theirs, expected, atol=1e-5)) == agrees
