"""Export an image classifier from timm or Hugging Face as ONNX, with its labels and its mean and std.

    python models/export.py resnet50.a1_in1k resnet50.onnx
    python models/export.py microsoft/resnet-50 resnet50.onnx
    python models/export.py efficientnet_b0 efficientnet.onnx --untrained PHOTOS

A name with a slash is a Hugging Face model, unless it begins with "timm/". Any other is timm's.
"""

import argparse
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from PIL import Image

OPSET = 17


@dataclass
class Classifier:
    """A network that takes (pixel / 255 - mean) / std in NCHW and gives scores."""

    network: torch.nn.Module
    height: int
    width: int
    mean: Sequence[float]
    std: Sequence[float]
    labels: list[str]


class Scores(torch.nn.Module):
    """A Hugging Face classifier that returns its scores alone."""

    def __init__(self, inner: torch.nn.Module) -> None:
        super().__init__()
        self.inner = inner

    def forward(self, image: torch.Tensor) -> Any:
        return self.inner(pixel_values=image).logits


def from_timm(name: str, pretrained: bool) -> Classifier:
    import timm

    network = timm.create_model(name, pretrained=pretrained)
    config = timm.data.resolve_model_data_config(network)
    subset = timm.data.infer_imagenet_subset(network) if pretrained else None
    labels = []
    if subset is not None:
        info = timm.data.ImageNetInfo(subset)
        labels = [info.index_to_description(index).split(",")[0] for index in range(info.num_classes())]
    _, height, width = config["input_size"]
    return Classifier(network, height, width, config["mean"], config["std"], labels)


def from_hugging_face(name: str) -> Classifier:
    import transformers

    network = transformers.AutoModelForImageClassification.from_pretrained(name)
    processor = transformers.AutoImageProcessor.from_pretrained(name)
    # Processors state their size in several ways, so it is read off a picture that has been through one.
    height, width = np.shape(processor(Image.new("RGB", (640, 640)))["pixel_values"][0])[1:]
    names = network.config.id2label
    labels = [names[index].split(",")[0] for index in range(len(names))]
    return Classifier(Scores(network), height, width, processor.image_mean, processor.image_std, labels)


def settle(classifier: Classifier, photos: Path) -> None:
    """Give an untrained network the statistics of some photos, so that its values have ordinary sizes."""
    size = (classifier.width, classifier.height)
    pixels = np.stack([np.asarray(Image.open(path).convert("RGB").resize(size)) for path in sorted(photos.iterdir())])
    batch = ((pixels / 255 - classifier.mean) / classifier.std).astype(np.float32).transpose(0, 3, 1, 2)
    for module in classifier.network.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            # Without a momentum, the statistics are the plain average of what was seen.
            module.momentum = None
    with torch.no_grad():
        classifier.network.train()(torch.from_numpy(batch))


def save(classifier: Classifier, path: Path) -> None:
    """Write the file wholly or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    example = torch.zeros(1, 3, classifier.height, classifier.width)
    try:
        torch.onnx.export(
            classifier.network.eval(),
            (example,),
            partial,
            input_names=["image"],
            output_names=["scores"],
            opset_version=OPSET,
            dynamo=False,
        )
        model = onnx.load(partial, format="protobuf")
        metadata = {"mean": list(classifier.mean), "std": list(classifier.std), "labels": classifier.labels}
        onnx.helper.set_model_props(model, {key: json.dumps(value) for key, value in metadata.items() if value})
        onnx.save(model, partial, format="protobuf")
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", help="a timm or Hugging Face name")
    parser.add_argument("output", type=Path, help="the ONNX file to write")
    parser.add_argument(
        "--untrained",
        type=Path,
        metavar="PHOTOS",
        help="download nothing: take seeded weights for a timm architecture, and its statistics from this folder",
    )
    arguments = parser.parse_args()
    name = arguments.name.removeprefix("timm/")
    if "/" in name and arguments.untrained:
        parser.error("--untrained takes a timm architecture, such as efficientnet_b0")
    torch.manual_seed(0)
    classifier = from_hugging_face(name) if "/" in name else from_timm(name, pretrained=not arguments.untrained)
    if arguments.untrained:
        settle(classifier, arguments.untrained)
    save(classifier, arguments.output)
    print(f"wrote {arguments.output}: {classifier.width}×{classifier.height}, {len(classifier.labels)} labels")


if __name__ == "__main__":
    main()
