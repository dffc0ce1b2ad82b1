"""Stored models with what `every_layer.v2.strnn` lacks. Their files must never be written again."""

from pathlib import Path

import numpy as np
from PIL import Image

from models import normal, parse, reference

STORED = Path(__file__).resolve().parents[1] / "fixtures/stored/transformer.v2.strnn"
BODY = """n = LayerNormalization(x, gain) t = Transpose<perm=[0, 2, 1]>(n) s = MatMul(n, t) a = Softmax(s)
    mixed = MatMul(a, x) g = Gelu(mixed) e = Elu(g) p = Softplus(e) l = Log(p) r = Resize<mode="linear">(l, , scales)
    y = Sigmoid(r) best = ArgMax<axis=2, keepdims=0>(l) label = Gather(classes, best)"""
X = normal(1, 5, 4)
MODEL = parse(
    "float[1,5,4] x",
    BODY,
    opset=20,
    outputs="float[1,5,8] y, int64[1,5] label",
    gain=normal(4),
    scales=[1.0, 1.0, 2.0],
    classes=[3, 1, 4, 15],
)


def test_a_stored_transformer_still_runs(check):
    check(str(STORED), X, reference(MODEL, X))


# It was calibrated on `normal(200, 16)`.
FLOORED = parse("float[n,16] x", "p = Softmax(x) e = Add(p, epsilon) y = Log(e)", epsilon=1e-6)


def test_a_stored_floor_still_withholds_the_logarithm_of_a_tiny_probability(check, run):
    stored = str(STORED.with_name("floor.v2.strnn"))
    x = normal(1, 16)
    check(stored, x, reference(FLOORED, x))
    x[0, :2] = 7, -7
    assert "left the range" in run(stored, x)


def test_a_stored_placement_still_shrinks_and_pads(strnn, tmp_path):
    """The model copies its 8×8 input. It has SAM's preprocessing, with a longest edge of 6."""
    Image.new("RGB", (60, 30), "white").save(tmp_path / "white.png")
    strnn("run", str(STORED.with_name("placed.v2.strnn")), "white.png", "--output", "y.npy")
    expected = np.zeros((1, 3, 8, 8))
    expected[0, :, :3, :6] = ((1 - np.array([0.485, 0.456, 0.406])) / [0.229, 0.224, 0.225])[:, None, None]
    assert np.abs(np.load(tmp_path / "y.npy") - expected).max() < 1e-3
