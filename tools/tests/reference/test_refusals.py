"""A refusal lists every blocker at once, and says what to do."""

import numpy as np
import onnx

from models import normal, parse

X = normal(2, 2)


def test_blockers_behind_a_blocker_are_listed(run):
    body = """
        [first] a = Unheard(x)
        [product] b = MatMul(a, a)
        [inner] c = Softmax<temperature=2>(b)
        [rest] d = Mod(x, c)
        [padding] e = Pad<mode="mirror">(d, pads)
        [sine] f = Sin(e)
        [sound] g = Relu(f)
        [last] y = Softmax(g)"""
    message = run(parse("float[2,2] x", body, pads=[0] * 4), X)
    assert "has 5 nodes" in message
    assert all(f'"{name}"' in message for name in ["first", "inner", "rest", "padding", "sine"])


def test_a_shape_behind_a_blocker_is_not_taken_for_a_secret(run):
    assert "has 1 node" in run(parse("float[2,2] x", "a = Unheard(x) s = Shape(a) y = Reshape(x, s)"), X)


def test_a_missing_size_or_an_unknown_type_does_not_hide_the_rest(strnn, tmp_path):
    onnx.save(
        parse("float[n,w] x", "a = Unheard(x) y = Add(a, names)", names=np.array(["a"], object)), tmp_path / "m.onnx"
    )
    message = strnn("inspect", "m.onnx").stderr
    assert all(words in message for words in ["--input-shape", "Unheard", '"names"'])


def test_the_outputs_that_can_run_are_named(run, check):
    model = parse("float[2,2] x", "scores = Relu(x) label = Hardmax(scores)", outputs="float[] label, float[] scores")
    assert 'give --outputs only "scores"' in run(model, X)
    check(model, X, np.maximum(X, 0), "--outputs", "scores")


def test_recurrent_layers_and_token_look_ups_are_named(run):
    model = parse("int64[2,2] x", "v = Gather(table, x) y = LSTM(v, table, table)", table=normal(3, 4))
    message = run(model, np.eye(2, dtype=np.int64))
    assert "token embeddings" in message
    assert "recurrent layers" in message
