"""Train the STR paper's Networks I-III and export them as ONNX.

    pip install -r models/requirements.txt
    python models/train.py 2 --data data/mnist

The labels and the preprocessing go into the file's `metadata_props`, where strnn reads them.
"""

import argparse
import gzip
import io
import json
import tarfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import torch
from PIL import Image
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import fuse_conv_bn_eval, fuse_linear_bn_eval

DIGITS = [str(digit) for digit in range(10)]
OBJECTS = "airplane automobile bird cat deer dog frog horse ship truck".split()
BATCH = 128

Split = tuple[Tensor, Tensor]
"""Images as bytes, shaped (image, channel, row, column), and their classes."""


class Square(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return x * x


def conv(inputs: int, outputs: int, size: int, padding: int = 0, stride: int = 1) -> list[nn.Module]:
    return [nn.Conv2d(inputs, outputs, size, stride, padding, bias=False), nn.BatchNorm2d(outputs)]


def dense(inputs: int, outputs: int) -> list[nn.Module]:
    return [nn.Linear(inputs, outputs, bias=False), nn.BatchNorm1d(outputs)]


def network1() -> nn.Sequential:
    features = [*conv(1, 5, 5, padding=1, stride=2), Square(), nn.Flatten()]
    return nn.Sequential(*features, *dense(845, 100), Square(), nn.Linear(100, 10))


def network2() -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs in (1, 16):
        layers += [*conv(inputs, 16, 5), nn.ReLU(), nn.MaxPool2d(2)]
    return nn.Sequential(*layers, nn.Flatten(), *dense(256, 100), nn.ReLU(), nn.Linear(100, 10))


def network3() -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs in (3, 64):
        layers += [*conv(inputs, 64, 3, 1), nn.ReLU(), *conv(64, 64, 3, 1), nn.ReLU(), nn.AvgPool2d(2)]
    layers += [*conv(64, 64, 3, 1), nn.ReLU(), *conv(64, 64, 1), nn.ReLU(), *conv(64, 16, 1), nn.ReLU()]
    return nn.Sequential(*layers, nn.Flatten(), nn.Linear(1024, 10))


def read_mnist(folder: Path) -> tuple[Split, Split]:
    def read(name: str, header: int) -> Tensor:
        raw = gzip.decompress((folder / f"{name}-ubyte.gz").read_bytes())
        return torch.tensor(np.frombuffer(raw, np.uint8, offset=header))

    def split(name: str) -> Split:
        return read(f"{name}-images-idx3", 16).reshape(-1, 1, 28, 28), read(f"{name}-labels-idx1", 8).long()

    return split("train"), split("t10k")


def read_cifar_batches(paths: list[Path]) -> Split:
    records = torch.tensor(np.concatenate([np.fromfile(path, np.uint8) for path in paths]).reshape(-1, 3073))
    return records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0].long()


def read_cifar_pictures(archive: Path) -> Split:
    """A tar of picture files, each in a folder named after its class."""
    images, classes = [], []
    with tarfile.open(archive) as tar:
        for member in tar:
            if file := tar.extractfile(member):
                images.append(np.asarray(Image.open(io.BytesIO(file.read())).convert("RGB")))
                classes.append(OBJECTS.index(Path(member.name).parent.name))
    return torch.tensor(np.stack(images)).permute(0, 3, 1, 2), torch.tensor(classes)


def read_cifar(folder: Path) -> tuple[Split, Split]:
    batches = sorted(folder.glob("data_batch_*.bin"))
    train = read_cifar_batches(batches) if batches else read_cifar_pictures(folder / "train_jpeg.tar.gz")
    return train, read_cifar_batches([folder / "test_batch.bin"])


def warp(images: Tensor) -> Tensor:
    """Small turns, zooms and shifts, so that digits drawn by other hands are read too."""
    turn, zoom, right, down = (torch.rand(4, len(images)) * 2 - 1) * torch.tensor([[0.17], [0.1], [0.12], [0.12]])
    cos, sin = (1 + zoom) * turn.cos(), (1 + zoom) * turn.sin()
    maps = torch.stack([cos, -sin, right, sin, cos, down], dim=1).reshape(-1, 2, 3)
    grid = functional.affine_grid(maps, list(images.shape), align_corners=False)
    return functional.grid_sample(images, grid, align_corners=False)


def flip_and_shift(images: Tensor) -> Tensor:
    flipped = torch.where(torch.rand(len(images), 1, 1, 1) < 0.5, images.flip(3), images)
    top, left = torch.randint(0, 5, (2,)).tolist()
    return functional.pad(flipped, [2] * 4, mode="reflect")[:, :, top : top + 32, left : left + 32]


@dataclass
class Recipe:
    build: Callable[[], nn.Sequential]
    read: Callable[[Path], tuple[Split, Split]]
    augment: Callable[[Tensor], Tensor]
    labels: list[str]
    epochs: int


RECIPES = {
    1: Recipe(network1, read_mnist, warp, DIGITS, epochs=20),
    2: Recipe(network2, read_mnist, warp, DIGITS, epochs=10),
    3: Recipe(network3, read_cifar, flip_and_shift, OBJECTS, epochs=10),
}


def train(recipe: Recipe, data: Split, bfloat16: bool) -> nn.Sequential:
    images, classes = data
    model = recipe.build()
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0.05)
    steps = len(images) // BATCH
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 6e-3, total_steps=recipe.epochs * steps)
    for epoch in range(recipe.epochs):
        total = 0.0
        for batch in torch.randperm(len(images))[: steps * BATCH].split(BATCH):
            inputs = recipe.augment(images[batch] / 255).contiguous(memory_format=torch.channels_last)
            with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
                loss = functional.cross_entropy(model(inputs), classes[batch])
            optimizer.zero_grad()
            torch.autograd.backward(loss)
            optimizer.step()
            schedule.step()
            total += loss.item()
        print(f"epoch {epoch + 1}: loss {total / steps:.4f}", flush=True)
    return model.eval()


def fold_batch_norm(model: nn.Sequential) -> nn.Sequential:
    """BatchNorm only helps training: the paper's networks have none."""
    layers: list[nn.Module] = []
    for layer in model:
        last = layers[-1] if layers else None
        if isinstance(layer, nn.BatchNorm2d) and isinstance(last, nn.Conv2d):
            layers[-1] = fuse_conv_bn_eval(last, layer)
        elif isinstance(layer, nn.BatchNorm1d) and isinstance(last, nn.Linear):
            layers[-1] = fuse_linear_bn_eval(last, layer)
        else:
            layers.append(layer)
    return nn.Sequential(*layers).eval()


def export(model: nn.Sequential, example: Tensor, labels: list[str], path: Path) -> None:
    batch = {0: "batch"}
    torch.onnx.export(
        model,
        (example,),
        path,
        input_names=["image"],
        output_names=["logits"],
        dynamic_axes={"image": batch, "logits": batch},
        opset_version=17,
        dynamo=False,
    )
    proto = onnx.load(path)
    kinds = {"Conv": "conv", "Gemm": "fc", "Mul": "square", "MaxPool": "pool", "AveragePool": "pool"}
    seen: list[str] = []
    for node in proto.graph.node:
        seen.append(kinds.get(node.op_type, node.op_type.lower()))
        node.name = f"{seen[-1]}{seen.count(seen[-1])}"
    metadata = {"labels": json.dumps(labels), "scale": "255", "mean": "0", "std": "1"}
    if labels == DIGITS:
        metadata["invert_light_background"] = "true"
        metadata["resize"] = "digit"
    onnx.helper.set_model_props(proto, metadata)
    onnx.save(proto, path)


def accuracy(path: Path, data: Split) -> float:
    session = onnxruntime.InferenceSession(path)
    images, classes = data
    logits = [session.run(None, {"image": (batch / 255).numpy()})[0] for batch in images.split(500)]
    return float((np.concatenate(logits).argmax(1) == classes.numpy()).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network", type=int, choices=RECIPES)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds MNIST or CIFAR-10")
    parser.add_argument("--bfloat16", action="store_true", help="faster on processors that have it")
    args = parser.parse_args()
    recipe, path = RECIPES[args.network], Path(__file__).with_name(f"network{args.network}.onnx")
    training, test = recipe.read(args.data)
    model = fold_batch_norm(train(recipe, training, args.bfloat16))
    export(model, test[0][:1] / 255, recipe.labels, path)
    print(f"{path.name}: {accuracy(path, test):.2%} of the test set")


if __name__ == "__main__":
    main()
