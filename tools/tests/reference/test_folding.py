"""Constants are folded in their own types, as onnxruntime computes them."""

import numpy as np
import pytest

from models import normal, parse, reference

BIG = 2**53 + 1

# Each makes the constant c, of any type.
FOLDS = {
    "a product in float32": ("p = Mul(a, b) c = Cast<to=7>(p)", {"a": [10.0], "b": [0.9]}),
    "a sum in float32": ("s = Add(a, b) c = Sub(s, a)", {"a": [2.0**24], "b": [1.0, 3.0]}),
    "a product in float64": ("p = Mul(a, b) c = Floor(p)", {"a": np.float64([10]), "b": np.float64([0.9 - 1e-9])}),
    "a cast to float16": (
        "h = Cast<to=10>(a) f = Cast<to=11>(h) c = Sub(f, b)",
        {"a": [2049.0], "b": np.float64(2040)},
    ),
    "a cast to bool": ("c = Cast<to=9>(a)", {"a": [0.0, 0.5, -2.0]}),
    "a cast like bool": ("c = CastLike(a, b)", {"a": [0.0, 0.5, 3.0], "b": True}),
    "a cast like int8": ("c = CastLike(a, b)", {"a": [200, -129], "b": np.int8(0)}),
    "a cast like a secret": ("f = CastLike(a, x) i = Cast<to=7>(f) c = Sub(i, a)", {"a": [2**24 + 1]}),
    "integer quotients": ("c = Div(a, b)", {"a": [7, -7, 7], "b": [2, 2, -8]}),
    "integer powers": ("c = Pow(a, b)", {"a": [2, 3, -1], "b": [-1, 3, -3]}),
    "an integer to a float power": ("c = Pow(a, b)", {"a": [10, 2], "b": [0.5]}),
    "a float to an integer power": ("c = Pow(a, b)", {"a": [0.5, -1.5], "b": [3]}),
    "wrapping in int32": ("p = Mul(a, a) c = Mod(p, b)", {"a": np.int32([70001]), "b": np.int32(1000)}),
    "wrapping in uint8": ("c = Sub(a, b)", {"a": np.uint8([3]), "b": np.uint8([5])}),
    "int64 beyond 2^53": ("c = Sub(a, b)", {"a": [BIG + 2], "b": [BIG - 1]}),
    "equality beyond 2^53": ("c = Equal(a, b)", {"a": [BIG, BIG - 1], "b": [BIG]}),
    "moves beyond 2^53": ("j = Concat<axis=0>(a, b) m = ReduceMax(j) c = Sub(m, j)", {"a": [BIG], "b": [BIG - 1]}),
    "an integer mean": ("m = ReduceMean(a) c = Mul(m, a)", {"a": np.int32([1, 2, 5])}),
    "an integer clip": ("k = Clip(a, b) c = Div(k, b)", {"a": [1, 7], "b": 2}),
    "an integer matrix product": ("p = MatMul(a, a) c = Div(p, b)", {"a": [[1, 2], [3, 4]], "b": 4}),
    "padding of integers": ("p = Pad(a, w, b) c = Div(p, b)", {"a": [3, 5], "w": [1, 1], "b": 2}),
    "a range of floats": ("c = Range(a, b, d)", {"a": 0.0, "b": 1.0, "d": 0.1}),
}


@pytest.mark.parametrize("name", FOLDS)
def test_fold(name, check):
    body, constants = FOLDS[name]
    model = parse("float[1] x", f"{body} real = Cast<to=1>(c) y = Add(x, real)", **constants)
    check(model, normal(1), reference(model, normal(1)))


@pytest.mark.parametrize(
    ("body", "constants", "reason"),
    [
        ("c = Cast<to=7>(a)", {"a": [1e30]}, "does not fit the type int64"),
        ("c = Pow(a, a)", {"a": [40]}, "does not fit the type int64"),
        ("c = Div(a, a)", {"a": [0]}, "divides by zero"),
    ],
)
def test_what_onnx_leaves_open_is_refused(body, constants, reason, run):
    assert reason in run(parse("float[1] x", f"{body} real = Cast<to=1>(c) y = Add(x, real)", **constants), normal(1))
