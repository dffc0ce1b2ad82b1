"""Smooth activations, normalisations and attention as exporters write them, against onnxruntime."""

import json

import numpy as np
import pytest

from models import normal, parse, reference

CALIBRATED = ["--calibrate", "x.npy"]
SETTINGS = [[], CALIBRATED, ["--parties", "3", "--secret-weights"], ["--protocol", "str", *CALIBRATED]]
NUMBERS = {"half": 0.5, "one": 1.0, "three": 3.0, "root": 2**0.5, "cubic": 0.044715, "steep": 0.797885, "quick": 1.702}
ACTIVATIONS = {
    "Sigmoid": "y = Sigmoid(x)",
    "Tanh": "y = Tanh(x)",
    "Erf": "y = Erf(x)",
    "Softplus": "y = Softplus(x)",
    "Elu": "y = Elu<alpha=0.7>(x)",
    "Selu": "y = Selu(x)",
    "Gelu": "a = Div(x, root) b = Erf(a) c = Add(b, one) d = Mul(x, c) y = Mul(d, half)",
    "Gelu, halved first": "h = Mul(half, x) a = Div(x, root) b = Erf(a) c = Add(one, b) y = Mul(c, h)",
    "Gelu by tanh": """a = Pow(x, three) b = Mul(a, cubic) c = Add(x, b) d = Mul(c, steep) e = Tanh(d) f = Add(e, one)
        g = Mul(f, half) y = Mul(x, g)""",
    "Swish": "a = Sigmoid(x) y = Mul(x, a)",
    "Swish, as quick GELU": "a = Mul(x, quick) b = Sigmoid(a) y = Mul(b, x)",
    "Mish": "a = Softplus(x) b = Tanh(a) y = Mul(x, b)",
}


def steps(strnn):
    """The operators of the gates in the model that was run last."""
    layers = json.loads(strnn("inspect", "model.onnx", "--json").stdout)["layers"]
    return [layer["operator"] for layer in layers if layer["rounds"]]


@pytest.mark.parametrize("flags", [[], CALIBRATED, ["--parties", "8"]], ids=" ".join)
@pytest.mark.parametrize("name", ACTIVATIONS)
def test_each_value_of_an_activation_is_close(name, flags, run, strnn):
    x = np.float32([np.r_[np.linspace(-20, 20, 1601), -60, 60]])
    model = parse(f"float[1,{x.size}] x", ACTIVATIONS[name], **NUMBERS)
    (expected,) = reference(model, x)
    assert (np.abs(run(model, x, *flags) - expected) <= 2e-4 * np.maximum(1, np.abs(expected))).all()
    if name.startswith(("Gelu", "Swish", "Mish")):
        assert steps(strnn) == [name.split()[0].rstrip(",")]


def test_a_formula_that_is_nearly_an_activation_keeps_its_own_meaning(check, strnn):
    model = parse("float[1,64] x", "a = Mul(x, slope) b = Sigmoid(a) y = Mul(x, b)", slope=1.01)
    check(model, 3 * normal(1, 64), reference(model, 3 * normal(1, 64)))
    assert "Mul" in steps(strnn)


LAYER_NORMS = {
    "operator": "y = LayerNormalization(x, gain, bias)",
    "spelled out": """m = ReduceMean(x, last) c = Sub(x, m) s = Pow(c, two) v = ReduceMean(s, last) e = Add(v, epsilon)
        r = Sqrt(e) n = Div(c, r) g = Mul(n, gain) y = Add(g, bias)""",
}


@pytest.mark.parametrize("form", LAYER_NORMS)
def test_layer_norm_serves_constant_rows_and_outliers_beside_ordinary_ones(form, check, strnn):
    x = normal(1, 4, 32)
    x[0, 1] = 0.5
    x[0, 2, 7] = 40
    x[0, 3] *= 0.05
    model = parse(
        "float[1,4,32] x", LAYER_NORMS[form], gain=normal(32), bias=normal(32, seed=1), last=[-1], two=2.0, epsilon=1e-3
    )
    check(model, x, reference(model, x), *CALIBRATED)
    assert [step for step in steps(strnn) if step != "Rescale"] == ["Square", "InverseSqrt", "RowMul"]


CAUSAL = np.tril(np.ones((6, 6), bool))
MASKS = {
    "none": "m = Identity(s)",
    "minus infinity": "m = Add(s, endless)",
    "minus a billion, before the scale": "t = Add(s, huge) m = Mul(t, half)",
    "chosen": "m = Where(open, s, lowest)",
    "two, around a reshape": "t = Add(s, huge) u = Reshape(t, split) v = Add(u, padding) m = Reshape(v, joined)",
}


@pytest.mark.parametrize("flags", SETTINGS, ids=" ".join)
@pytest.mark.parametrize("mask", MASKS)
def test_attention(mask, flags, check):
    body = f"""p = MatMul(x, w) q, k, values = Split<axis=2, num_outputs=3>(p) kt = Transpose<perm=[0, 2, 1]>(k)
        scaled = Mul(q, scale) s = MatMul(scaled, kt) {MASKS[mask]} a = Softmax(m) y = MatMul(a, values)"""
    masks = {
        name: np.where(CAUSAL, 0, value).astype(np.float32) for name, value in [("endless", -np.inf), ("huge", -1e9)]
    }
    model = parse(
        "float[2,6,8] x",
        body,
        w=normal(8, 12) / 2,
        scale=0.3,
        half=0.5,
        open=CAUSAL,
        lowest=np.finfo(np.float32).min,
        padding=[0.0] * 5 + [-np.inf],
        split=[2, 1, 6, 6],
        joined=[2, 6, 6],
        **masks,
    )
    check(model, normal(2, 6, 8), reference(model, normal(2, 6, 8)), *flags)


@pytest.mark.parametrize("operator", ["Softmax", "LogSoftmax"])
@pytest.mark.parametrize("axis", [1, 2])
def test_an_inner_softmax_serves_constant_rows_and_outliers(operator, axis, check):
    x = 3 * normal(1, 20, 20)
    x[0, 0] = x[0, :, 0] = 2
    x[0, 5, 5] = 900
    model = parse("float[1,20,20] x", f"a = {operator}<axis={axis}>(x) y = Neg(a)")
    check(model, x, reference(model, x), *CALIBRATED, "--parties", "4")


@pytest.mark.parametrize(
    ("operator", "outside"), [("Exp", 9), ("Log", 0), ("Sqrt", -0.1), ("Reciprocal", 0), ("Reciprocal", 1e-4)]
)
def test_an_argument_outside_its_span_is_an_error(operator, outside, run, tmp_path):
    np.save(tmp_path / "typical.npy", np.float32([[0.5, 1, 2, 3]]))
    model = parse("float[1,4] x", f"y = {operator}(x)")
    assert "left the range" in run(model, np.float32([[1, outside, 1, 1]]), "--calibrate", "typical.npy")


def test_a_stack_runs_one_by_one_through_attention(check, strnn):
    body = (
        "n = LayerNormalization(x, g) t = Transpose<perm=[0, 2, 1]>(n) s = MatMul(n, t) a = Softmax(s) y = MatMul(a, x)"
    )
    model = parse("float[n,5,4] x", body, g=normal(4))
    check(model, normal(7, 5, 4), reference(model, normal(7, 5, 4)))
    assert json.loads(strnn("inspect", "model.onnx", "--json").stdout)["input"]["shape"] == [1, 5, 4]
