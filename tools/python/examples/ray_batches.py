"""Scores an array of inputs on a deployed cluster, with two workers of Ray Data. Needs `pip install "ray[data]"`.

Usage: python ray_batches.py CLIENT.toml INPUTS.npy OUTPUTS.npy
"""

import sys
from typing import Any

import numpy as np
import ray
import strnn
from numpy.typing import NDArray

Batch = dict[str, NDArray[Any]]


class Scorer:
    """Ray makes one in each worker. The session connects again there, and keeps its links from batch to batch."""

    def __init__(self, session: strnn.InferenceSession) -> None:
        self.session = session

    def __call__(self, batch: Batch) -> Batch:
        outputs = self.session.run(None, {self.session.get_inputs()[0].name: batch["data"]})
        return {"scores": outputs[0]}


def main(config: str, inputs: str, outputs: str) -> None:
    ray.data.DataContext.get_current().execution_options.preserve_order = True
    # Each array becomes a block, and a block goes to one worker.
    blocks = ray.data.from_numpy(np.array_split(np.load(inputs), 8))
    with strnn.connect(config) as session:
        workers = ray.data.ActorPoolStrategy(size=2)
        scored = blocks.map_batches(Scorer, fn_constructor_args=[session], compute=workers, batch_size=32)
        np.save(outputs, np.stack([row["scores"] for row in scored.iter_rows()]))


if __name__ == "__main__":
    main(*sys.argv[1:])
