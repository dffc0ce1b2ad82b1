"""Time two-party CrypTen with public weights and a secret image: drive_crypten.py TASK RUNS"""

import os
import sys
from functools import partial, reduce
from pathlib import Path
from typing import Any

import crypten
import torch
from harness import Lap, Layer, Task, evaluate, lap, report, run_parties, taps

PARTIES = 2


def larger(a: Any, b: Any) -> Any:
    return (a - b).relu() + b


def apply(layer: Layer, x: Any, y: Any = None) -> Any:
    step = layer.stride
    match layer.op, [torch.from_numpy(p) for p in layer.parameters]:
        case "Conv", [weight, bias]:
            return x.conv2d(weight, stride=step, padding=layer.pad, groups=layer.groups) + bias.view(1, -1, 1, 1)
        case "Gemm", [weight, bias]:
            return x.matmul(weight.T) + bias
        case "Mul", _:
            return x.square() if y is None else x * y
        case "Add", _:
            return x + y
        case "Sigmoid", _:
            return x.sigmoid()
        case "Relu", _:
            return x.relu()
        case "MaxPool", _:
            # Much cheaper than CrypTen's max_pool2d, which locates the maximum as well.
            rows = reduce(larger, (x.index_select(2, torch.from_numpy(at)) for at in taps(layer, x.size(2))))
            return reduce(larger, (rows.index_select(3, torch.from_numpy(at)) for at in taps(layer, x.size(3))))
        case "AveragePool", _:
            return x.avg_pool2d(step)
        case "GlobalAveragePool", _:
            return x.sum((2, 3), keepdim=True) / (x.size(2) * x.size(3))
        case "Flatten", _:
            return x.reshape(1, -1)
    raise ValueError(f"unknown layer {layer.op}")


def party(task: Task, runs: int, meeting: Path, rank: int) -> list[Lap]:
    os.environ |= {"RANK": str(rank), "WORLD_SIZE": str(PARTIES), "RENDEZVOUS": meeting.as_uri()}
    os.environ |= {"DISTRIBUTED_BACKEND": "gloo", "GLOO_SOCKET_IFNAME": "lo"}
    torch.set_num_threads(len(os.sched_getaffinity(0)) // PARTIES or 1)
    crypten.init()
    crypten.set_grad_enabled(False)
    image = crypten.cryptensor(torch.from_numpy(task.image), src=0)
    laps = []
    for _ in range(runs + 1):
        crypten.communicator.get().barrier()
        laps.append(lap(lambda: evaluate(task.layers, image, apply)))
        laps[-1].output = laps[-1].output.get_plain_text().numpy()
    crypten.communicator.get().barrier()
    # No crypten.uninit(): it can deadlock with a Gloo thread on a busy machine, and the pool ends this process anyway.
    return laps


def main(path: Path, count: int) -> None:
    task = Task.load(path)
    runs = run_parties(partial(party, task, count, path.resolve().with_name("rendezvous")), PARTIES)
    clock = "The forward pass over loopback TCP with party 0 dealing, without sharing the input or opening the output."
    report("CrypTen", runs, [run[0].output for run in runs], task.expected, clock)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
