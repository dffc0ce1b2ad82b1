"""What the drivers share: the task, the clock, the check of the answer and the result line."""

import json
import multiprocessing
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]

# Loose enough for 16 fraction bits; a wrong layer or a wrapped share is far beyond it.
TOLERANCE = 0.02
PATIENCE_SECONDS = 600


@dataclass
class Layer:
    """An ONNX operator. `parameters` is empty or [weight, bias]; `stride` is also a pool's window."""

    op: str
    parameters: list[Array]
    stride: int = 1
    pad: int = 0


@dataclass
class Task:
    """A network, one image and onnxruntime's answer for it."""

    layers: list[Layer]
    image: Array
    expected: Array

    # JSON, because the environments have different major versions of NumPy and cannot share pickles.
    def save(self, path: Path) -> None:
        path.write_text(json.dumps(self, default=lambda x: x.tolist() if isinstance(x, np.ndarray) else vars(x)))

    @staticmethod
    def load(path: Path) -> "Task":
        saved = json.loads(path.read_text())
        array = partial(np.array, dtype=np.float32)
        layers = [Layer(x["op"], [array(p) for p in x["parameters"]], x["stride"], x["pad"]) for x in saved["layers"]]
        return Task(layers, array(saved["image"]), array(saved["expected"]))


@dataclass
class Lap:
    """One inference by one party. The monotonic clock is common to all processes on Linux."""

    start: float
    end: float
    output: Any


def lap(infer: Callable[[], Any]) -> Lap:
    start = time.monotonic()
    output = infer()
    return Lap(start, time.monotonic(), output)


def _play(party: Callable[[int], list[Lap]], rank: int) -> tuple[int, list[Lap]]:
    return rank, party(rank)


def run_parties(party: Callable[[int], list[Lap]], parties: int) -> list[Sequence[Lap]]:
    """Give each rank a process. Return the laps by run and then by rank, less the first run, which warms up."""
    with multiprocessing.get_context("spawn").Pool(parties) as pool:
        # Unordered, so that the first failure ends the parties that are waiting for it.
        finished = pool.imap_unordered(partial(_play, party), range(parties))
        laps = dict(finished.next(PATIENCE_SECONDS) for _ in range(parties))
    return list(zip(*(laps[rank][1:] for rank in range(parties)), strict=True))


def report(peer: str, runs: Sequence[Sequence[Lap]], outputs: Sequence[Array], expected: Array, clock: str) -> None:
    """Print the result line, or exit if any run's answer is wrong. A run lasts from first start to last end."""
    error = float(np.abs(np.stack(outputs) - expected).max() / max(1.0, np.abs(expected).max()))
    if not error <= TOLERANCE:
        sys.exit(f"{peer} gave a wrong answer: relative error {error:.3g}, and {TOLERANCE} is allowed")
    ms = [round(1000 * (max(x.end for x in run) - min(x.start for x in run)), 4) for run in runs]
    print(json.dumps({"peer": peer, "parties": len(runs[0]), "ms": ms, "max_error": error, "clock": clock}), flush=True)
