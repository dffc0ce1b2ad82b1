"""Models with several inputs and outputs, and with integer inputs, against onnxruntime."""

from pathlib import Path

import numpy as np
import onnx.parser
import onnxruntime
import pytest
import strnn
from conftest import FIXTURES, command

TWO_HEADS = FIXTURES / "ports/two_heads.onnx"
INPUTS = FIXTURES / "ports/two_heads.in.npz"
FEED = dict(np.load(INPUTS))


def parse(graph: str) -> bytes:
    return onnx.parser.parse_model(f'<ir_version: 8, opset_import: ["" : 17]> net {graph}').SerializeToString()


def assert_same(got: list[np.ndarray], expected: list[np.ndarray]) -> None:
    for ours, theirs in zip(got, expected, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert np.abs(ours - theirs).max() <= 1e-3 * max(1, np.abs(theirs).max())


@pytest.fixture(scope="module")
def session() -> strnn.InferenceSession:
    return strnn.InferenceSession(TWO_HEADS, parties=3, calibrate=FEED)


def test_the_ports_are_onnxruntimes(session: strnn.InferenceSession) -> None:
    reference = onnxruntime.InferenceSession(TWO_HEADS)
    theirs = reference.get_inputs() + reference.get_outputs()
    assert session.get_inputs() + session.get_outputs() == [strnn.NodeArg(p.name, p.shape, p.type) for p in theirs]


@pytest.mark.parametrize("names", [None, [], ["scores"], ["scores", "amount", "scores"]])
def test_run_returns_the_outputs_that_are_asked_for(session: strnn.InferenceSession, names: list[str] | None) -> None:
    assert_same(session.run(names, FEED), onnxruntime.InferenceSession(TWO_HEADS).run(names, FEED))


def test_an_empty_batch_has_empty_outputs(session: strnn.InferenceSession) -> None:
    outputs = session.run(None, {name: array[:0] for name, array in FEED.items()})
    assert [output.shape for output in outputs] == [(0, 1), (0, 4)]


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        ({"image": FEED["image"]}, r"'image': array, 'table': array.*given \['image'\]"),
        (FEED | {"more": FEED["table"]}, "given .*'more'"),
        (FEED | {"table": FEED["table"][:1]}, "different sizes, {'image': 3, 'table': 1}"),
        (FEED | {"table": FEED["table"][:, :2]}, r"'table' has the shape \[3, 2\]"),
        (FEED | {"image": FEED["image"] / 255}, "'image'.*uint8 cannot hold.*0 to 255"),
        (FEED | {"image": FEED["image"].astype(int) + 200}, "uint8 cannot hold"),
    ],
)
def test_a_bad_feed_is_refused(session: strnn.InferenceSession, feed: dict[str, np.ndarray], words: str) -> None:
    with pytest.raises(strnn.InvalidInputError, match=words):
        session.run(None, feed)


def test_outputs_can_be_left_out_of_the_model() -> None:
    session = strnn.InferenceSession(TWO_HEADS, outputs=["scores"])
    assert_same(session.run(None, FEED), onnxruntime.InferenceSession(TWO_HEADS).run(["scores"], FEED))
    with pytest.raises(strnn.InvalidInputError, match=r"no outputs \['amount'\]"):
        session.run(["amount"], FEED)
    with pytest.raises(strnn.Error, match='"price"'):
        strnn.InferenceSession(TWO_HEADS, outputs=["price"])
    with pytest.raises(strnn.InvalidSettingError, match="list of names"):
        strnn.InferenceSession(TWO_HEADS, outputs="scores")


def test_convert_writes_what_the_command_writes(tmp_path: Path) -> None:
    strnn.convert(TWO_HEADS, tmp_path / "ours.strnn", calibrate=np.load(INPUTS), outputs=["scores", "amount"])
    command("convert", TWO_HEADS, "-o", tmp_path / "theirs.strnn", "--calibrate", INPUTS, "--outputs", "scores,amount")
    assert (tmp_path / "ours.strnn").read_bytes() == (tmp_path / "theirs.strnn").read_bytes()


def test_free_sizes_come_from_the_data(tmp_path: Path) -> None:
    model = parse("""(int64[N, K] counts, float[N, L] x, float[N, 1] gain) => (float[N, M] y) {
        floats = Cast <to = 1> (counts)
        joined = Concat <axis = 1> (floats, x)
        y = Mul (joined, gain)
    }""")
    feed = {"counts": np.array([[1, -2], [3, 4]]), "x": np.eye(2, 3, dtype="f4"), "gain": np.float32([[1.5], [2]])}
    expected = onnxruntime.InferenceSession(model).run(None, feed)
    assert_same(strnn.InferenceSession(model, calibrate=feed).run(None, feed), expected)

    (tmp_path / "model.onnx").write_bytes(model)
    np.savez(tmp_path / "in.npz", **feed)
    done = command("run", "model.onnx", "in.npz", "-o", "out.npz", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_same([np.load(tmp_path / "out.npz")["y"]], expected)
