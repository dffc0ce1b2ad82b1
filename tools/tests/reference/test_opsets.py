"""Operators whose meaning depends on the opset or on the number of their outputs."""

import pytest

from models import normal, parse, reference

X = normal(1, 2, 1, 3)
STATISTICS = {"g": [1.0, 2.0], "b": [0.0, 1.0], "m": [0.5, 0.0], "v": [1.0, 4.0]}


@pytest.mark.parametrize(
    ("opset", "body"),
    [
        (7, "y = BatchNormalization(x, g, b, m, v)"),
        (7, "y, mask = Dropout(x)"),
        (7, "y = AveragePool<kernel_shape=[1,2], pads=[0,1,0,1]>(x)"),
        (8, "y, indices = MaxPool<kernel_shape=[1,2]>(x)"),
        (10, "y = Clip<max=0.1>(x)"),
        (10, "y = Pad<pads=[0,0,0,1,0,0,0,0], value=2.0>(x)"),
        (9, "y = Slice<starts=[1], ends=[9], axes=[3]>(x)"),
        (12, "y = Squeeze<axes=[2]>(x)"),
        (12, "y = Softmax(x)"),
        (12, "y = LogSoftmax<axis=2>(x)"),
        (13, "y = Squeeze(x)"),
        (13, "y = Softmax(x)"),
        (13, "y = Softmax<axis=1>(x)"),
        (13, "y = Slice(x, last, open, last, last)"),
    ],
)
def test_meaning(opset, body, check):
    model = parse("float[1,2,1,3] x", body, opset, **STATISTICS, last=[-1], open=[2**63 - 1])
    check(model, X, reference(model, X))


@pytest.mark.parametrize("opset", [7, 9, 13])
def test_batch_normalization_with_further_outputs_is_training(opset, run):
    model = parse("float[1,2,1,3] x", "y, o1, o2, o3, o4 = BatchNormalization(x, g, b, m, v)", opset, **STATISTICS)
    assert "training mode" in run(model, X)


@pytest.mark.parametrize(
    ("opset", "standardise"),
    [
        (15, "s = BatchNormalization(w, g, b, m, v)"),
        (15, "s, o1, o2 = BatchNormalization<training_mode=1>(w, g, b, m, v)"),
        (13, "s, o1, o2, o3, o4 = BatchNormalization(w, g, b, m, v)"),
    ],
)
def test_batch_normalization_of_weights_gives_weights(opset, standardise, check):
    model = parse("float[1,2,1,3] x", f"{standardise} y = Conv(x, s)", opset, **STATISTICS, w=normal(3, 2, 1, 2))
    check(model, X, reference(model, X))


@pytest.mark.parametrize("opset", [6, 30])
def test_an_unknown_opset_is_refused(opset, run):
    assert f"has opset {opset}" in run(parse("float[1,2,1,3] x", "y = Dropout(x)", opset), X)
