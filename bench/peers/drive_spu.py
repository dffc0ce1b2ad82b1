"""Time SecretFlow SPU with public weights and a secret image: drive_spu.py TASK RUNS semi2k|ABY3"""

import multiprocessing
import os
import socket
import sys
from contextlib import ExitStack
from functools import partial, reduce
from pathlib import Path
from threading import Barrier
from typing import Any

import jax
from harness import PATIENCE_SECONDS, Lap, Layer, Task, evaluate, lap, report, run_parties, taps
from spu import api, libspu
from spu.utils import frontend

# Parties, and where the correlated randomness comes from.
PROTOCOLS = {"semi2k": (2, "party 0 dealing"), "ABY3": (3, "no dealer needed")}


def forward(layers: list[Layer], image: Any, *parameters: Any) -> Any:
    """The weights are arguments, not constants: SPU parses the program, constants included, on every run."""
    pairs = zip(parameters[::2], parameters[1::2], strict=True)

    def apply(layer: Layer, x: Any, y: Any = None) -> Any:
        step = layer.stride
        match layer.op:
            case "Conv":
                weight, bias = next(pairs)
                padding = [(layer.pad, layer.pad)] * 2
                x = jax.lax.conv_general_dilated(x, weight, (step, step), padding, feature_group_count=layer.groups)
                return x + bias.reshape(1, -1, 1, 1)
            case "Gemm":
                weight, bias = next(pairs)
                return x @ weight.T + bias
            case "Mul":
                return x * (x if y is None else y)
            case "Add":
                return x + y
            case "Relu":
                return jax.numpy.maximum(x, 0)
            case "Sigmoid":
                return jax.nn.sigmoid(x)
            case "MaxPool" if layer.window != step or layer.pad:
                rows = reduce(jax.numpy.maximum, (x[:, :, at] for at in taps(layer, x.shape[2])))
                return reduce(jax.numpy.maximum, (rows[:, :, :, at] for at in taps(layer, x.shape[3])))
            case "MaxPool" | "AveragePool":
                # SPU reduces over axes much faster than over windows.
                _, channels, height, width = x.shape
                tiles = x.reshape(1, channels, height // step, step, width // step, step)
                return tiles.max((3, 5)) if layer.op == "MaxPool" else tiles.sum((3, 5)) * step**-2
            case "GlobalAveragePool":
                return x.mean((2, 3), keepdims=True)
            case "Flatten":
                return x.reshape(1, -1)
        raise ValueError(f"unknown layer {layer.op}")

    return evaluate(layers, image, apply)


def configure(protocol: str) -> Any:
    """Move SPU's log from standard output to the task's folder, and return its default settings for a 64-bit ring."""
    log = libspu.logging.LogOptions()
    log.enable_console_logger = False
    log.system_log_path = str(Path(sys.argv[1]).with_name(f"spu-{os.getpid()}.log"))
    libspu.logging.setup_logging(log)
    return libspu.RuntimeConfig(protocol=getattr(libspu.ProtocolKind, protocol.upper()), field=libspu.FieldType.FM64)


def party(
    protocol: str, program: bytes, shares: list[Any], ports: list[int], gate: Barrier, runs: int, rank: int
) -> list[Lap]:
    config = configure(protocol)
    mesh = libspu.link.Desc()
    mesh.recv_timeout_ms = 1000 * PATIENCE_SECONDS
    mesh.connect_retry_times, mesh.connect_retry_interval_ms = 200, 100
    for port in ports:
        mesh.add_party(str(port), f"127.0.0.1:{port}")
    gate.wait()
    link = libspu.link.create_brpc(mesh, rank)
    runtime = api.Runtime(link, config)
    executable = libspu.Executable()
    executable.ParseFromString(program)
    for name, by_rank in zip(executable.input_names, shares, strict=True):
        runtime.set_var(name, by_rank[rank])
    laps = []
    for _ in range(runs + 1):
        gate.wait()
        laps.append(lap(lambda: runtime.run(executable)))
        laps[-1].output = runtime.get_var("output")
    link.stop_link()
    return laps


def main(task: Task, count: int, protocol: str) -> None:
    parties, dealing = PROTOCOLS[protocol]
    io = api.Io(parties, configure(protocol))
    inputs = [task.image, *(p for layer in task.layers for p in layer.parameters)]
    names = [f"input{i}" for i in range(len(inputs))]
    visibility = [libspu.Visibility.VIS_SECRET] + [libspu.Visibility.VIS_PUBLIC] * (len(inputs) - 1)
    executable, _ = frontend.compile(
        frontend.Kind.JAX, lambda *xs: forward(task.layers, *xs), inputs, {}, names, visibility, lambda _: ["output"]
    )
    shares = list(map(io.make_shares, inputs, visibility))
    with ExitStack() as held:
        ports = [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(parties)]
    with multiprocessing.get_context("spawn").Manager() as manager:
        gate = manager.Barrier(parties)
        play = partial(party, protocol, executable.SerializeToString(), shares, ports, gate, count)
        runs = run_parties(play, parties)
    clock = f"The compiled program over loopback TCP with {dealing}, without sharing the input or opening the output."
    report(f"SPU {protocol}", runs, [io.reconstruct([x.output for x in run]) for run in runs], task.expected, clock)


if __name__ == "__main__":
    main(Task.load(Path(sys.argv[1])), int(sys.argv[2]), sys.argv[3])
