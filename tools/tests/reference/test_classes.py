"""The label that scikit-learn's converter appends, which the client picks from the scores."""

import numpy as np
import pytest

from models import normal, parse, reference

X = normal(6, 4)
BODY = """s = MatMul(x, w) chances = Softmax(s) best = ArgMax<axis=1>(chances)
    found = ai.onnx.ml.ArrayFeatureExtractor(classes, best) label = Reshape(found, flat)"""
MODEL = parse(
    "float[n,4] x", BODY, outputs="int64[n] label, float[n,3] chances", w=normal(4, 3), classes=[7, -2, 40], flat=[-1]
)


def test_the_label_survives_a_stored_model_and_inspect_says_what_the_client_sees(check, run, strnn):
    label, chances = reference(MODEL, X)
    check(MODEL, X, [label, chances])
    strnn("convert", "model.onnx", "-o", "label.strnn", "--outputs", "label")
    found = run("label.strnn", X)
    assert found.dtype == np.int64
    assert found.tolist() == label.tolist()
    assert "sees all 3 scores" in strnn("inspect", "label.strnn").stdout


def test_with_reveal_class_the_client_sees_only_the_winner(run, strnn):
    label, chances = reference(MODEL, X)
    found, marks = run(MODEL, X, "--reveal", "class")
    assert found.tolist() == label.tolist()
    assert (marks == np.eye(3)[chances.argmax(1)]).all()
    assert "sees all" not in strnn("inspect", "model.onnx", "--reveal", "class").stdout


@pytest.mark.parametrize(
    ("tail", "reason"),
    [
        ("y = Gather(prices, best)", "only a list of class numbers"),
        ("c = Cast<to=1>(best) y = Relu(c)", "picked class"),
    ],
)
def test_a_tail_with_weights_or_layers_is_refused(tail, reason, run):
    assert reason in run(parse("float[6,4] x", f"best = ArgMax<axis=1>(x) {tail}", prices=normal(4)), X)
