"""Integer-quantised models, against onnxruntime's integer results.

strnn does not round activations. So the inputs here lie on their grid, and a result may differ by half a step.
"""

import numpy as np
import onnx
import pytest

from models import normal, parse, reference

STEP = 0.02
RNG = np.random.default_rng(0)
CONSTANTS = {
    "xs": 0.125,
    "xz": np.uint8(20),
    "ys": STEP,
    "yz": np.uint8(100),
    "chance": 1 / 256,
    "none": np.uint8(0),
    "signed": np.int8(-128),
    "kernel": RNG.integers(-40, 40, (3, 2, 2, 2), np.int8),
    "matrix": RNG.integers(-40, 40, (4, 3), np.int8),
    "rows": RNG.integers(-40, 40, (3, 32), np.int8),
    "ws": [0.01, 0.02, 0.005],
    "wz": np.int8([0, 0, 0]),
    "shifted": np.int8([1, -2, 3]),
    "bias": np.int32([300, -200, 50]),
    "channel_scales": [0.125, 0.0625],
    "channel_zeros": np.uint8([20, 200]),
}
Q = "q = QuantizeLinear(x, xs, xz)"
BACK = "y = DequantizeLinear(r, ys, yz)"
SCALED = "f = Cast<to=1>(r) y = Mul(f, ys)"
GRAPHS = {
    "clipping at both ends": f"r = QuantizeLinear(x, ys, yz) {BACK}",
    "a signed type after a ReLU": "a = Relu(x) r = QuantizeLinear(a, ys, signed) y = DequantizeLinear(r, ys, signed)",
    "no zero point": "r = QuantizeLinear(x, ys) y = DequantizeLinear(r, ys)",
    "another scale on the way back": f"r = QuantizeLinear(x, xs, xz) {BACK}",
    "a scale for each channel": "r = QuantizeLinear(x, channel_scales, channel_zeros) "
    "y = DequantizeLinear(r, channel_scales, channel_zeros)",
    "a pool on the integers": f"q = QuantizeLinear(x, ys, yz) r = MaxPool<kernel_shape=[2,2]>(q) {BACK}",
    "a final softmax": f"s = Softmax(x) r = QuantizeLinear(s, ys, yz) {BACK}",
    "dequantised weights": "w = DequantizeLinear<axis=0>(kernel, ws, shifted) y = Conv(x, w)",
    "QLinearConv": f"{Q} r = QLinearConv<pads=[1,1,0,0]>(q, xs, xz, kernel, ws, wz, ys, yz, bias) {BACK}",
    "QLinearMatMul": f"{Q} r = QLinearMatMul(q, xs, xz, matrix, ws, shifted, ys, yz) {BACK}",
    "ConvInteger": f"{Q} r = ConvInteger<pads=[1,0,0,1]>(q, kernel, xz) {SCALED}",
    "MatMulInteger": f"{Q} r = MatMulInteger(q, matrix, xz, shifted) {SCALED}",
    "QGemm": f"{Q} f = Flatten(q) "
    f"r = com.microsoft.QGemm<transB=1, alpha=0.5>(f, xs, xz, rows, ws, wz, bias, ys, yz) {BACK}",
    "QLinearAdd": f"{Q} r = com.microsoft.QLinearAdd(q, xs, xz, q, ys, yz, ys, yz) {BACK}",
    "QLinearMul": f"{Q} r = com.microsoft.QLinearMul(q, xs, xz, q, ys, yz, ys, yz) {BACK}",
    "QLinearConcat": f"{Q} r = com.microsoft.QLinearConcat<axis=1>(ys, yz, q, xs, xz, q, ys, yz) {BACK}",
    "QLinearSigmoid": f"{Q} r = com.microsoft.QLinearSigmoid(q, xs, xz, ys, yz) {BACK}",
    "QLinearSoftmax": f"{Q} r = com.microsoft.QLinearSoftmax<axis=-1, opset=17>(q, xs, xz, chance, none) "
    "y = DequantizeLinear(r, chance, none)",
    "QLinearLeakyRelu": f"{Q} r = com.microsoft.QLinearLeakyRelu<alpha=0.3>(q, xs, xz, ys, yz) {BACK}",
    "QLinearAveragePool": f"{Q} r = com.microsoft.QLinearAveragePool<kernel_shape=[2,2]>(q, xs, xz, ys, yz) {BACK}",
    "QLinearGlobalAveragePool": f"{Q} r = com.microsoft.QLinearGlobalAveragePool(q, xs, xz, ys, yz) {BACK}",
}
X = np.round(24 * normal(1, 2, 4, 4)) / 8


@pytest.mark.parametrize("name", GRAPHS)
def test_graph(name, run):
    model = parse("float[1,2,4,4] x", GRAPHS[name], **CONSTANTS)
    got = run(model, X, "--calibrate", "x.npy")
    assert not isinstance(got, str), got
    (expected,) = reference(model, X)
    assert got.shape == expected.shape
    assert np.abs(got - expected).max() <= STEP / 2 + 1e-3 * max(1, np.abs(expected).max())


def test_a_softmax_whose_range_is_short_is_clipped_by_the_parties(check):
    body = "s = Softmax(x) r = QuantizeLinear(s, step) y = DequantizeLinear(r, step)"
    (exact,) = reference(parse("float[1,2,4,4] x", "y = Softmax(x)"), X)
    assert exact.max() > 0.5
    check(parse("float[1,2,4,4] x", body, step=0.5 / 255), X, np.minimum(exact, 0.5))


def test_activations_are_not_rounded(check):
    x = normal(1, 4)
    check(parse("float[1,4] x", f"{Q} y = DequantizeLinear(q, xs, xz)", **CONSTANTS), x, np.maximum(x, -2.5))
    body = "q, s, z = DynamicQuantizeLinear(x) p = MatMulInteger(q, matrix, z) f = Cast<to=1>(p) y = Mul(f, s)"
    check(parse("float[1,4] x", body, **CONSTANTS), x, x @ CONSTANTS["matrix"])


@pytest.mark.parametrize(("body", "count"), [(GRAPHS["QLinearConv"], 1), ("y = Relu(x)", 0)])
def test_the_difference_is_said_once(body, count, strnn, tmp_path):
    onnx.save(parse("float[1,2,4,4] x", body, **CONSTANTS), tmp_path / "model.onnx")
    done = strnn("convert", "model.onnx", "-o", "model.strnn")
    assert done.returncode == 0
    assert done.stderr.count("warning: the model is integer-quantised") == count


@pytest.mark.parametrize(
    "weights",
    [
        "q = QuantizeLinear(w, step, zero) c = Clip(q, low, high) d = DequantizeLinear(c, step, zero)",
        "q = QuantizeLinear<axis=1>(w, steps) d = DequantizeLinear<axis=1>(q, steps)",
        "q, s, z = DynamicQuantizeLinear(w) d = DequantizeLinear(q, s, z)",
    ],
)
def test_weights_are_rounded(check, weights):
    # The first row lies halfway between steps.
    w = np.vstack([np.float32([0.25, -0.25, 0.75]), normal(15, 3)])
    constants = {"step": 0.5, "steps": [0.5, 0.25, 1.0], "zero": np.int8(0), "low": np.int8(-2), "high": np.int8(2)}
    model = parse("float[1,16] x", f"{weights} y = MatMul(x, d)", w=w, **constants)
    check(model, normal(1, 16), reference(model, normal(1, 16)))


@pytest.mark.parametrize("rest", ["y = Cast<to=1>(q)", "y = Mul(x, s)", "f = Cast<to=1>(q) y = Mul(f, s)"])
def test_a_dynamic_scale_that_does_not_cancel_is_refused(run, rest):
    model = parse("float[1,4] x", f"q, s, z = DynamicQuantizeLinear(x) {rest}")
    assert "which strnn does not compute" in run(model, normal(1, 4))


COARSE_GRID = {"w": normal(12), "shape": [4, 3], "s": 0.5, "z": np.uint8(128)}


def test_a_reshaped_weight_is_rounded_before_it_is_dequantised(check):
    body = "r = Reshape(w, shape) q = QuantizeLinear(r, s, z) d = DequantizeLinear(q, s, z) y = MatMul(x, d)"
    model = parse("float[1,4] x", body, **COARSE_GRID)
    check(model, normal(1, 4), reference(model, normal(1, 4)))


def test_a_reshaped_weight_that_was_quantised_as_an_activation_is_not_rounded(check):
    body = """r = Reshape(w, shape) q = QuantizeLinear(r, s, z) p = QuantizeLinear(x, s, z)
        m = MatMulInteger(p, q, z, z) f = Cast<to=1>(m) t = Mul(s, s) y = Mul(f, t)"""
    model = parse("float[1,4] x", body, **COARSE_GRID)
    check(model, normal(1, 4), normal(1, 4) @ COARSE_GRID["w"].reshape(4, 3))
