"""Random short graphs on inputs where they magnify error: a typical answer is right, any other right or withheld."""

import json
import os
import re

import numpy as np
import onnx
import pytest

from models import parse, reference

WIDTH = 8
TOLERANCE = 1e-3
SEEDS = range(*map(int, os.environ.get("STRNN_STEEP_SEEDS", "40").split(",")))
# `{x}` is a layer's input, `{y}` its output and `{t}` the stem of its other names.
LAYERS = [
    "{y} = Gemm({x}, {t}w, {t}b)",
    "{y} = Relu({x})",
    "{y} = Tanh({x})",
    "{y} = Gelu({x})",
    "{y} = Softplus({x})",
    "{y} = Softmax({x})",
    "{t} = Sigmoid({x}) {y} = Mul({x}, {t})",
    "{t} = Mul({x}, steep) {y} = Sigmoid({t})",
    "{t} = Relu({x}) {y} = Sqrt({t})",
    "{t} = Softmax({x}) {t}e = Add({t}, epsilon) {y} = Log({t}e)",
    "{t} = Abs({x}) {t}e = Add({t}, offset) {y} = Reciprocal({t}e)",
    "{t} = ReduceL2({x}, last) {t}e = Clip({t}, epsilon) {y} = Div({x}, {t}e)",
    "{y} = LayerNormalization({x}, {t}g, {t}b)",
    "{y} = LayerNormalization<epsilon=1e-12>({x}, {t}g, {t}b)",
]


def random_model(rng):
    depth = rng.integers(1, 4)
    names = ["x", *(f"h{index}" for index in range(1, depth)), "y"]
    constants = {"steep": 30.0, "epsilon": 1e-6, "offset": 0.05, "last": [1]}
    layers = []
    for index in range(depth):
        layers.append(rng.choice(LAYERS).format(x=names[index], y=names[index + 1], t=f"t{index}"))
        constants[f"t{index}w"] = np.float32(rng.normal(size=(WIDTH, WIDTH)) / WIDTH**0.5)
        constants[f"t{index}b"] = np.float32(0.1 * rng.normal(size=WIDTH))
        constants[f"t{index}g"] = np.float32(1 + 0.2 * rng.normal(size=WIDTH))
    body = " ".join(layers)
    return parse(f"float[n,{WIDTH}] x", body, opset=20, **constants), body


def unusual_inputs(typical):
    """Inputs from 1e-5 to 100 times the typical ones, flat and nearly flat ones, and zero."""
    factors = np.geomspace(1e-5, 100, len(typical))[:, None]
    flat = typical.mean(axis=1, keepdims=True) + 0 * typical
    return np.vstack([factors * typical, flat + factors * (typical - flat), factors * flat, 0 * typical[:1]])


def answers(strnn, folder, inputs):
    """Each row's answer, or NaN where it was refused or withheld."""
    limit = json.loads(strnn("inspect", "model.strnn", "--json").stdout)["layers"][0]["range"]
    rows = np.flatnonzero(np.abs(inputs).max(axis=1) <= limit)
    while True:
        np.save(folder / "x.npy", inputs[rows])
        done = strnn("run", "model.strnn", "x.npy", "--json")
        if done.stdout:
            break
        # A column can have a smaller range of its own, and one such row stops the command.
        rows = np.delete(rows, row_of(done.stderr))
    found = np.full(inputs.shape, np.nan)
    for result in json.loads(done.stdout)["results"]:
        found[rows[row_of(result["input"])]] = result["output"]
    return found


def row_of(text):
    return int(re.search(r"x\.npy\[(\d+)\]", text)[1])


def errors(model, inputs, found):
    """The error of each row. It is NaN if there is no answer, or if single precision is too coarse to judge it."""
    (expected,) = reference(model, inputs)
    (nudged,) = reference(model, np.nextafter(inputs, np.float32(np.inf) * np.float32([1, -1] * (WIDTH // 2))))
    size = np.maximum(1, np.abs(expected).max(axis=1))
    is_sound = np.abs(nudged - expected).max(axis=1) / size < TOLERANCE / 4
    return np.where(is_sound, np.abs(found - expected).max(axis=1) / size, np.nan)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_answer_is_silently_wrong(seed, strnn, tmp_path):
    rng = np.random.default_rng(seed)
    model, body = random_model(rng)
    is_calibrated = seed % 4 != 0
    size = rng.choice([0.1, 1, 1, 10]) if is_calibrated else 1
    data = np.float32(size * (rng.normal(size=(264, WIDTH)) if seed % 2 else rng.random((264, WIDTH))))
    calibration, typical, others = np.split(data, [200, 232])
    onnx.save(model, tmp_path / "model.onnx")
    np.save(tmp_path / "calibration.npy", calibration)
    flags = ["--calibrate", "calibration.npy"] if is_calibrated else []
    done = strnn("convert", "model.onnx", "-o", "model.strnn", *flags)
    if done.returncode:
        assert ("--tolerance" if is_calibrated else "--calibrate") in done.stderr, body
        pytest.skip(f"refused at conversion: {body}")

    inputs = np.vstack([typical, np.float32(unusual_inputs(others))])
    found = answers(strnn, tmp_path, inputs)
    error = errors(model, inputs, found)
    assert not np.any(error > 5 * TOLERANCE), (body, np.nanmax(error), np.nanargmax(error))
    withheld = np.isnan(found[: len(typical), 0]).sum()
    # Without calibration, the bits go to a wide range and cannot serve a steep sigmoid too.
    assert withheld <= 1 or not is_calibrated and "steep" in body, (body, withheld)
