"""A stack of inputs is cut apart only where the model treats each alone."""

import numpy as np
import onnx
import pytest

from models import normal, parse, reference

CONSTANTS = {
    "zero": [0],
    "one": [1],
    "minus": [-1],
    "four": [4],
    "end": [2**63 - 1],
    "start": [-(2**63)],
    "far": 10.0,
    "scales": [1.0, 2.0],
    "mask": [True, False, False, True],
    "w": normal(4, 4),
    "row": normal(1, 4),
    "first": 0,
    "step": 1,
}
COUNT = "n = Shape<end=1>(x)"
SCALED = "real = Cast<to=1>(k) y = Mul(x, real)"

MIXING = {
    "a mean that small values do not reach": "s = Sub(x, far) r = Relu(s) m = ReduceMean(r, zero) y = Sub(r, m)",
    "a softmax over the batch": "y = Softmax<axis=0>(x)",
    "a reversed batch": "y = Slice(x, minus, start, zero, minus)",
    "the first member added to all": "f = Gather(x, zero) y = Add(x, f)",
    "only the first four members": "y = Slice(x, zero, four, zero)",
    "a factor that is the size of the batch": f"{COUNT} k = Identity(n) {SCALED}",
    "a factor that only a larger batch changes": f"{COUNT} k = Max(n, four) {SCALED}",
    "a factor that is a rounded quotient": f"{COUNT} k = Div(n, four) {SCALED}",
    "a factor that is the position": f"{COUNT} c = Squeeze(n) r = Range(first, c, step) k = Unsqueeze(r, one) {SCALED}",
    "the batch on the last axis": "y = Transpose(x)",
    "an interpolation between members": 'y = Resize<mode="linear", axes=[1,0]>(x, "", scales)',
    "a triangle": "y = Trilu(x)",
    "the batch twice": "y = Concat<axis=0>(x, x)",
    "an axis that only a batch of one loses": "y = Squeeze(x)",
}
SEPARATE = {
    "a dense layer": "p = MatMul(x, w) r = LeakyRelu(p) y = Softmax(r)",
    "the batch on the last axis for a while": "t = Transpose(x) p = MatMul(w, t) y = Transpose(p)",
    "a shape made from the batch": f"{COUNT} s = Concat<axis=0>(n, minus, one) r = Reshape(x, s) y = ReduceMax(r, one)",
    "a constant for each member": f"{COUNT} s = Concat<axis=0>(n, one) e = Expand(row, s) y = Concat<axis=1>(e, x)",
    "an interpolation": 'y = Resize<mode="linear">(x, "", scales)',
    "a mask": "y = Where(mask, x, far)",
    "a part of each member": "a, y = Split<axis=1, num_outputs=2>(x)",
    "an open slice of the batch": "y = Slice(x, zero, end, zero)",
}
X = 8 * normal(5, 4)


@pytest.fixture
def convert(tmp_path, strnn):
    def convert(model, *flags):
        onnx.save(model, tmp_path / "model.onnx")
        done = strnn("convert", "model.onnx", "-o", "model.strnn", *flags)
        assert done.returncode == 0, done.stderr
        return "model.strnn"

    return convert


@pytest.mark.parametrize("name", MIXING)
def test_a_model_that_mixes_takes_its_batch_whole(name, check, run, convert):
    model = parse("float[n,4] x", MIXING[name], **CONSTANTS)
    check(model, X, reference(model, X))
    assert "may mix values along its first axis" in run(convert(model), X)


@pytest.mark.parametrize("name", SEPARATE)
def test_any_other_takes_a_stack_of_any_size(name, check, convert):
    model = parse("float[n,4] x", SEPARATE[name], **CONSTANTS)
    check(convert(model), X, reference(model, X))


def test_the_size_of_a_whole_batch_can_be_stated(check, run, convert):
    model = parse("float[n,4] x", MIXING["a softmax over the batch"])
    converted = convert(model, "--input-shape", "5,4")
    check(converted, X, reference(model, X))
    assert "takes only [5, 4]" in run(converted, np.concatenate([X, X]))


def test_a_batch_of_one_in_a_constant_means_one_at_a_time(check, convert):
    model = parse("float[n,4] x", "r = Reshape(x, s) y = MatMul(r, w)", s=[1, -1], w=normal(4, 4))
    check(convert(model), X, X @ normal(4, 4))


def test_an_input_without_a_shape_is_a_batch_too(check):
    model = parse("float[] x", "y = Softmax<axis=0>(x)")
    check(model, X, reference(model, X))


@pytest.mark.parametrize("gain", ["float[1,4]", "float[m,4]"])
def test_an_input_that_serves_the_whole_batch(gain, check):
    model = parse(f"float[n,4] x, {gain} g", "m = ReduceSum(g, zero) y = Add(x, m)", zero=[0])
    feeds = {"x": X, "g": normal(1 if gain == "float[1,4]" else 2, 4)}
    check(model, feeds, reference(model, feeds))
