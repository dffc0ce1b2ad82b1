"""Small graphs with infinities, masks, functions, sparse weights or scikit-learn's operators, against onnxruntime."""

import numpy as np
import pytest
from onnx import helper, numpy_helper

from models import normal, parse, reference

CONSTANTS = {
    "low": -np.inf,
    "high": np.inf,
    "lowest": np.finfo(np.float32).min,
    "bounds": [-np.inf, -2.0, -np.inf, -1.5],
    "pads": [0, 0, 1, -1, 0, 0, 2, 1],
    "last_pads": [0, 1, 0, 0, 0, 1, 1, 0],
    "mask": [True, False, False, True],
    "two": 2.0,
    "rows": [[1], [1]],
    "table": normal(3, 2, 4, 4),
    "sizes": [1, 3],
}
POOL = "MaxPool<kernel_shape=[3,3], strides=[2,2]"
GRAPHS = {
    "a pool over infinite padding": f"p = Pad(x, pads, low) y = {POOL}>(p)",
    "a pool that pads too": f"p = Pad(x, pads, lowest) y = {POOL}, pads=[1,1,0,0]>(p)",
    "a minimum pool": f"p = Pad(x, pads, high) n = Neg(p) m = {POOL}>(n) y = Neg(m)",
    "padding with the channels last": f"p = Pad(x, last_pads, low) t = Transpose<perm=[0,3,1,2]>(p) y = {POOL}>(t)",
    "infinite bounds": "c = Clip(x, low, high) m = Min(c, high) y = Max(m, lowest)",
    "bounds of which some are infinite": "y = Max(x, bounds)",
    "a mask between secrets": "a = Abs(x) y = Where(mask, a, x)",
    "a mask with a constant first": "y = Where(mask, two, x)",
    "secrets added to one place of a constant": 'y = ScatterND<reduction="add">(table, rows, x)',
    "secrets multiplied into secrets": 'y = ScatterND<reduction="mul">(x, rows, x)',
    "a transposed softmax": "t = Transpose<perm=[0,2,3,1]>(x) s = Softmax(t) y = Transpose<perm=[2,3,0,1]>(s)",
    "the parts of a split in another order": "a, b = Split<axis=3>(x, sizes) y = Concat<axis=3>(b, a)",
}
X = normal(2, 2, 4, 4) - 2
ROWS = normal(3, 2)


@pytest.mark.parametrize("name", GRAPHS)
def test_graph(name, check):
    model = parse("float[2,2,4,4] x", GRAPHS[name], **CONSTANTS)
    check(model, X, reference(model, X))


@pytest.mark.parametrize("reader", ["Relu", "AveragePool<kernel_shape=[3,3]>"])
def test_only_a_max_pool_reads_infinite_padding(reader, run):
    model = parse("float[2,2,4,4] x", f"p = Pad(x, pads, low) y = {reader}(p)", **CONSTANTS)
    assert "only a MaxPool can skip" in run(model, X)


FUNCTION = '<domain: "local", opset_import: ["": 18, "local": 1]>'


def test_local_functions(check):
    functions = f"""
        {FUNCTION} leak <slope: float = 0.5> (a) => (b) {{ b = LeakyRelu<alpha: float = @slope>(a) }}
        {FUNCTION} twice <first> (a, most) => (x, y) {{
            x = local.leak<slope: float = @first>(a)
            t = local.leak(x)
            y = Clip(t, "", most)
        }}"""
    body = "a, b = local.twice<first=0.25>(x, one) c, d = local.twice<first=-2.0>(b) y = Sum(a, c, d)"
    model = parse("float[n,2] x", body, functions=functions, one=0.1)
    check(model, ROWS, reference(model, ROWS))


def test_functions_that_unfold_without_end_are_refused(run):
    endless = f"{FUNCTION} f (a) => (b) {{ b = local.f(a) }}"
    assert "calls itself" in run(parse("float[n,2] x", "y = local.f(x)", functions=endless), ROWS)
    doubling = "".join(
        f"{FUNCTION} f{depth} (a) => (b) {{ t = local.f{depth + 1}(a) b = local.f{depth + 1}(t) }}"
        for depth in range(40)
    )
    assert "more than the limit" in run(parse("float[n,2] x", "y = local.f0(x)", functions=doubling), ROWS)


def with_sparse_matrix(indices, shape):
    model = parse("float[n,2] x", "y = MatMul(x, w)")
    values = numpy_helper.from_array(np.float32([1.5, -2]), "w")
    model.graph.sparse_initializer.append(
        helper.make_sparse_tensor(values, numpy_helper.from_array(np.int64(indices)), shape)
    )
    return model


@pytest.mark.parametrize("indices", [[1, 5], [[0, 2], [1, 0]]])
def test_a_sparse_initializer(indices, check):
    model = with_sparse_matrix(indices, [2, 3])
    check(model, ROWS, reference(model, ROWS))


def test_a_bad_sparse_initializer_is_refused(run):
    assert "out of range" in run(with_sparse_matrix([1, 6], [2, 3]), ROWS)
    assert "more than the limit" in run(with_sparse_matrix([1, 5], [2, 2**25]), ROWS)


LINEAR = "coefficients=[1.0,-2.0,0.5,0.25,3.0,1.0], intercepts=[0.1,0.2,-0.3]"
CLASSIFIER = f"ai.onnx.ml.LinearClassifier<{LINEAR}, classlabels_ints=[4,5,6], post_transform"


@pytest.mark.parametrize(
    "body",
    [
        "y = ai.onnx.ml.Scaler<offset=[1.0,-2.0], scale=[0.5,3.0]>(x)",
        "y = ai.onnx.ml.ArrayFeatureExtractor(x, columns)",
        f"y = ai.onnx.ml.LinearRegressor<{LINEAR}, targets=3>(x)",
        f'label, y = {CLASSIFIER}="NONE">(x)',
        f'label, y = {CLASSIFIER}="LOGISTIC">(x)',
        f'label, p = {CLASSIFIER}="SOFTMAX">(x) y = ai.onnx.ml.Normalizer<norm="L1">(p)',
    ],
)
def test_scikit_learn(body, check):
    model = parse("float[n,2] x", body, columns=[1, 1, 0])
    check(model, ROWS, reference(model, ROWS))


def test_a_map_of_classes_comes_as_a_matrix(check):
    body = "p = Softmax(x) y = ai.onnx.ml.ZipMap<classlabels_int64s=[3,7]>(p)"
    model = parse("float[n,2] x", body, outputs="seq(map(int64, float)) y")
    (maps,) = reference(model, ROWS)
    check(model, ROWS, np.array([[row[3], row[7]] for row in maps]))
