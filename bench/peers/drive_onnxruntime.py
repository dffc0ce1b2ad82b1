"""Time onnxruntime, and write the task for the private peers: drive_onnxruntime.py MODEL TASK"""

import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from harness import Layer, Task, lap, report
from onnx.reference import ReferenceEvaluator

WARM_UP, RUNS = 50, 300


def read_layers(graph: onnx.GraphProto) -> list[Layer]:
    """Read a chain of layers. Attributes are taken on trust: each peer's answer is checked against onnxruntime's."""
    weights = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
    layers: list[Layer] = []
    previous = graph.input[0].name
    for node in graph.node:
        op = node.op_type
        parameters = [weights[name] for name in node.input if name in weights]
        arity = {"Conv": 2, "Gemm": 2, "Mul": 0, "Relu": 0, "MaxPool": 0, "AveragePool": 0, "Flatten": 0}.get(op)
        if len(parameters) != arity or set(node.input) - weights.keys() != {previous}:
            sys.exit(f"the peer drivers cannot run the {op} node {node.name!r}")
        previous = node.output[0]
        attributes = {a.name: onnx.helper.get_attribute_value(a) for a in node.attribute}
        if op == "Gemm" and not attributes.get("transB"):
            parameters[0] = parameters[0].T
        layers.append(Layer(op, parameters, attributes.get("strides", [1])[0], attributes.get("pads", [0])[0]))
        # The two commute, and pooling first leaves the peers fewer comparisons.
        if [layer.op for layer in layers[-2:]] == ["Relu", "MaxPool"]:
            layers.insert(-1, layers.pop())
    return layers


def main(model_path: str, task_path: str) -> None:
    model = onnx.load(model_path)
    layers = read_layers(model.graph)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(model_path, options, providers=["CPUExecutionProvider"])
    (source,) = session.get_inputs()
    image = np.random.default_rng(0).random((1, *source.shape[1:]), dtype=np.float32)
    feed = {source.name: image}
    laps = [lap(lambda: session.run(None, feed)[0]) for _ in range(WARM_UP + RUNS)][WARM_UP:]

    by_numpy = np.asarray(ReferenceEvaluator(model).run(None, feed), dtype=np.float32)[0]
    clock = "One plaintext inference on one thread, called from Python."
    report("onnxruntime", [[x] for x in laps], [x.output for x in laps], by_numpy, clock)
    Task(layers, image, laps[0].output).save(Path(task_path))


if __name__ == "__main__":
    main(*sys.argv[1:])
