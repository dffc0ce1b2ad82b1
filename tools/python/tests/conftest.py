"""Tests of the installed `strnn` package."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

ROOT = Path(__file__).resolve().parents[3]
FIXTURES = ROOT / "tools/tests/fixtures"
COMMAND = Path(sys.executable).with_name("strnn")
NETWORK2 = ROOT / "models/network2.onnx"
SEVEN = ROOT / "datasets/samples/seven.png"


@pytest.fixture(scope="session")
def digits():
    return np.load(FIXTURES / "networks/digits.npy").astype(np.float32)


def assert_matches_onnxruntime(session, model, x):
    reference = onnxruntime.InferenceSession(model)
    name = reference.get_inputs()[0].name
    (expected,) = reference.run(None, {name: np.array(x, np.float32)})
    (got,) = session.run(None, {name: x})
    assert (got.shape, got.dtype) == (expected.shape, expected.dtype)
    assert np.abs(got - expected).max() <= 1e-3 * max(1, np.abs(expected).max())


def command(*words, cwd=None):
    return subprocess.run([COMMAND, *map(str, words)], cwd=cwd, capture_output=True, text=True, timeout=120)


def eventually(holds):
    """The limit only turns a hang into a failure."""
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)
