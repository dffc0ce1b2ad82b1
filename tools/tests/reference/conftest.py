"""Tests of the `strnn` binary against ONNX's own cases and onnxruntime. STRNN names the binary."""

import os
import subprocess
from pathlib import Path

import numpy as np
import onnx
import pytest

BINARY = os.environ.get("STRNN", Path(__file__).resolve().parents[3] / "target/debug/strnn")


@pytest.fixture
def run(tmp_path):
    def run(model, x, *flags):
        onnx.save(model, tmp_path / "model.onnx")
        np.save(tmp_path / "x.npy", x)
        command = [BINARY, "run", "model.onnx", "x.npy", "--output", "y.npy", *flags]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode in (0, 1), done.stderr
        return done.stderr if done.returncode else np.load(tmp_path / "y.npy")

    return run


@pytest.fixture
def check(run):
    def check(model, x, expected, *flags):
        got = run(model, x, *flags)
        assert not isinstance(got, str), got
        assert got.shape == expected.shape
        assert np.abs(got - expected).max() <= 1e-3 * max(1, np.abs(expected).max())

    return check
