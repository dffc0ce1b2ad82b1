"""Tests of the `strnn` binary against ONNX's own cases and onnxruntime. STRNN names the binary."""

import os
import subprocess
from pathlib import Path

import numpy as np
import onnx
import pytest

pytest.register_assert_rewrite("models")

from models import assert_close  # noqa: E402

BINARY = os.environ.get("STRNN", Path(__file__).resolve().parents[3] / "target/debug/strnn")


@pytest.fixture
def strnn(tmp_path):
    def strnn(*arguments, memory=None):
        limit = ["sh", "-c", f'ulimit -d {memory // 1024} && exec "$@"', "sh"] if memory else []
        done = subprocess.run([*limit, BINARY, *arguments], cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode in (0, 1), done.stderr
        return done

    return strnn


@pytest.fixture
def run(tmp_path, strnn):
    def run(model, x, *flags):
        """The output, a list if there are several, or else the refusal. A string names a converted model."""
        is_converted = isinstance(model, str)
        if not is_converted:
            onnx.save(model, tmp_path / "model.onnx")
        np.savez(tmp_path / "x.npz", **x) if isinstance(x, dict) else np.save(tmp_path / "x.npy", x)
        inputs = "x.npz" if isinstance(x, dict) else "x.npy"
        done = strnn("run", model if is_converted else "model.onnx", inputs, "--output", "y.npz", *flags)
        if done.returncode:
            return done.stderr
        outputs = list(np.load(tmp_path / "y.npz").values())
        return outputs[0] if len(outputs) == 1 else outputs

    return run


@pytest.fixture
def check(run):
    def check(model, x, expected, *flags):
        got = run(model, x, *flags)
        assert not isinstance(got, str), got
        assert_close(got, expected)

    return check
