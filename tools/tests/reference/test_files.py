"""Models as other tools save them, and what the command says of models and inputs."""

import numpy as np
import onnx
import pytest

from models import normal, parse, reference

X = normal(1, 4)


def test_external_data_may_lie_in_the_shared_blobs_of_hugging_faces_cache(tmp_path, run, check):
    snapshot = tmp_path / "models--a--b/snapshots/0"
    snapshot.mkdir(parents=True)
    model = parse("float[1,4] x", "y = MatMul(x, w)", w=normal(4, 3))
    expected = reference(model, X)
    onnx.save(model, snapshot / "model.onnx", save_as_external_data=True, location="data", size_threshold=0)
    for name, blob in [("model.onnx", tmp_path / "blobs/1a/1a1a"), ("data", tmp_path / "blobs/2b/2b2b")]:
        blob.parent.mkdir(parents=True)
        (snapshot / name).rename(blob)
        (snapshot / name).symlink_to(blob)
    assert "outside the model's folder" in run(str(snapshot / "model.onnx"), X)
    (tmp_path / "blobs/.huggingface-shared-blobs").write_text("1\n")
    check(str(snapshot / "model.onnx"), X, expected)


def test_a_function_may_have_another_opset_unless_that_changes_its_meaning(run, check):
    def model(operator):
        function = f'<domain: "local", opset_import: ["": 12]> F (a) => (b) {{ b = {operator}(a) }}'
        return parse("float[1,4] x", "y = local.F(x)", functions=function)

    check(model("Relu"), X, np.maximum(X, 0))
    assert "Softmax changed its meaning" in run(model("Softmax"), X)


def test_a_model_may_import_only_the_ml_operators(check):
    model = parse("float[1,4] x", "y = ai.onnx.ml.Scaler<offset=[1.0], scale=[2.0]>(x)")
    del model.opset_import[:-1]
    check(model, X, 2 * (X - 1))


def test_log_sum_exp_over_no_axes_changes_nothing(check):
    check(parse("float[1,4] x", "y = ReduceLogSumExp<noop_with_empty_axes=1>(x)"), X, X)


def test_a_tie_that_the_parties_would_break_wrongly_is_refused(run):
    model = parse("float[1,4] x", "y = ArgMax<axis=1, select_last_index=1>(x)", outputs="int64[] y")
    x = np.float32([[1, 3, 3, 0]])
    assert "select_last_index" in run(model, x, "--reveal", "class")


@pytest.mark.parametrize("element", ["uint8", "int8", "int16", "uint32", "bool"])
def test_an_npz_file_keeps_the_outputs_type(run, element):
    x = np.arange(6).reshape(2, 3).astype(element)
    got = run(parse(f"{element}[2,3] x", "y = Transpose(x)", outputs=f"{element}[] y"), x)
    assert got.dtype == x.dtype and np.array_equal(got, x.T)


@pytest.mark.parametrize("name", ["huge.onnx", "huge.strnn"])
@pytest.mark.parametrize("start", [b"", b"PK\x03\x04", b"id,name\n", b"\x08\x01"])
def test_a_huge_file_that_is_no_model_is_refused_in_little_memory(tmp_path, strnn, name, start):
    with open(tmp_path / name, "wb") as file:
        file.write(start)
        file.truncate(1_500_000_000)
    done = strnn("inspect", name, memory=500_000_000)
    assert done.returncode == 1 and ("no ONNX model" in done.stderr or "not a .strnn model" in done.stderr)


def test_the_range_message_gives_the_value_and_a_cure(run):
    model = parse("float[1,4] x", "y = Relu(x)")
    assert "is 123456.0; check the preprocessing, or convert the model with --calibrate" in run(
        model, np.float32([[0, 123456, 0, 0]])
    )


def test_one_cause_is_printed_once(tmp_path, strnn):
    onnx.save(parse("float[n,4] x", "y = Relu(x)"), tmp_path / "model.onnx")
    (tmp_path / "rows").mkdir()
    np.save(tmp_path / "good.npy", X)
    for row in range(12):
        np.save(tmp_path / f"rows/{row}.npy", X * 1e6 * (row + 1))
    for inputs in [["rows"], ["good.npy", "rows"]]:
        done = strnn("run", "model.onnx", *inputs, "--calibrate", "good.npy")
        assert done.returncode == 1 and done.stderr.count("outside the model's range") == 1
        assert "add inputs like this one" in done.stderr and "and 6 more failed as rows/0.npy did" in done.stderr


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("y = MatMul(x, w)", "5 honest queries give a client every weight exactly"),
        ("h = MatMul(x, w) y = Softmax(h)", "5 honest queries give a client every weight exactly"),
        ("h = MatMul(x, w) y = Sigmoid(h)", "about 5 honest queries"),
        ("h = MatMul(x, w) r = Relu(h) y = MatMul(r, w)", None),
    ],
)
def test_convert_says_that_a_linear_model_gives_its_secret_weights_away(tmp_path, strnn, body, words):
    onnx.save(parse("float[1,4] x", body, w=normal(4, 4)), tmp_path / "model.onnx")
    done = strnn("convert", "model.onnx", "-o", "model.strnn", "--secret-weights")
    assert done.returncode == 0 and (words in done.stderr if words else "honest" not in done.stderr)
