"""Export an image classifier from timm or Hugging Face as ONNX, with its labels and preprocessing.

    python models/export.py resnet50.a1_in1k resnet50.onnx
    python models/export.py microsoft/resnet-50 resnet50.onnx
    python models/export.py efficientnet_b0 efficientnet.onnx --untrained PHOTOS

A name with a slash is a Hugging Face model, unless it begins with "timm/". Any other is timm's.
"""

import argparse
import json
import math
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from PIL import Image

OPSET = 17
FILTERS = {
    "nearest": Image.Resampling.NEAREST,
    "bilinear": Image.Resampling.BILINEAR,
    "bicubic": Image.Resampling.BICUBIC,
    "lanczos": Image.Resampling.LANCZOS,
}
TIMM_CROP_MODES = {"center": "crop", "squash": "stretch", "border": "pad"}
# strnn adds this before it rounds a frame down, so that 224 / (224 / 232) is 232.
FRAME_SLACK = 1e-9
# From this size on, ConvNeXt's processor stretches a picture and does not crop it.
CONVNEXT_STRETCHES_FROM = 384
# Two libraries that resize alike differ by less than this many of 255 levels, on average.
MOST_LEVELS_OFF = 1.5

Size = tuple[int, int]
"""A height and a width."""


class InexpressibleError(Exception):
    """A model's preprocessing has no equal among strnn's settings."""


@dataclass
class Preprocessing:
    """A picture is resized to `frame`, `size` is cut from its middle, and each value is (pixel / scale - mean) / std.

    With "stretch" the picture becomes the frame, with "crop" it covers the frame, and with "pad" it fits inside.
    """

    size: Size
    frame: Size
    resize: str
    crop_rounding: str
    interpolation: str
    scale: float
    mean: list[float]
    std: list[float]
    bgr: bool = False
    stated_fraction: float | None = None

    def crop_fraction(self) -> float:
        """The fraction from which strnn finds the frame. The model's own is preferred, since a reader knows it."""
        exact = [side / framed for side, framed in zip(self.size, self.frame, strict=True)]
        for fraction in [self.stated_fraction or exact[0], *exact]:
            frame = tuple(math.floor(side / fraction + FRAME_SLACK) for side in self.size)
            if 0.1 <= fraction <= 1 and frame == self.frame:
                return fraction
        raise InexpressibleError(f"it cuts {self.size} from {self.frame}, and no one fraction from 0.1 to 1 does that")

    def metadata(self) -> dict[str, str]:
        if self.interpolation not in FILTERS:
            raise InexpressibleError(f"it resizes with the {self.interpolation} filter")
        return {
            "scale": json.dumps(self.scale),
            "mean": json.dumps(self.mean),
            "std": json.dumps(self.std),
            "resize": self.resize,
            "crop_fraction": json.dumps(self.crop_fraction()),
            "crop_rounding": self.crop_rounding,
            "interpolation": self.interpolation,
            "bgr": json.dumps(self.bgr),
        }


@dataclass
class Classifier:
    """A network that takes preprocessed pictures in NCHW and gives scores."""

    network: torch.nn.Module
    preprocessing: Preprocessing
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
    return Classifier(network, timm_preprocessing(config), labels)


def timm_preprocessing(config: Mapping[str, Any]) -> Preprocessing:
    """The evaluation transform that timm builds from a resolved data config."""
    channels, height, width = config["input_size"]
    if config["crop_mode"] not in TIMM_CROP_MODES or channels not in (1, 3):
        raise InexpressibleError(f"it has {channels} channels and the crop mode {config['crop_mode']!r}")
    fraction = config["crop_pct"]
    return Preprocessing(
        size=(height, width),
        frame=(math.floor(height / fraction), math.floor(width / fraction)),
        resize=TIMM_CROP_MODES[config["crop_mode"]],
        crop_rounding="even",
        interpolation=config["interpolation"],
        scale=255,
        mean=np.resize(config["mean"], channels).tolist(),
        std=np.resize(config["std"], channels).tolist(),
        stated_fraction=fraction,
    )


def from_hugging_face(name: str) -> Classifier:
    import transformers

    network = transformers.AutoModelForImageClassification.from_pretrained(name)
    processor = transformers.AutoImageProcessor.from_pretrained(name)
    names = network.config.id2label
    labels = [names[index].split(",")[0] for index in range(len(names))]
    return Classifier(Scores(network), processor_preprocessing(processor), labels)


def processor_preprocessing(processor: Any) -> Preprocessing:
    """What a Hugging Face image processor does."""
    if hasattr(processor, "data_config"):
        return timm_preprocessing(processor.data_config)
    config = processor.to_dict()
    resize, frame, size = processor_geometry(config)
    scale, mean, std = processor_normalisation(config)
    preprocessing = Preprocessing(
        size=size,
        frame=frame,
        resize=resize,
        crop_rounding="down",
        interpolation=Image.Resampling(config.get("resample", FILTERS["bilinear"])).name.lower(),
        scale=scale,
        mean=mean,
        std=std,
        bgr=bool(config.get("do_flip_channel_order")),
        stated_fraction=config.get("crop_pct"),
    )
    check_against(processor, preprocessing)
    return preprocessing


def processor_geometry(config: Mapping[str, Any]) -> tuple[str, Size, Size]:
    """How a processor resizes, to which frame, and what size it cuts from that."""
    stated = {key: value for key, value in dict(config.get("size") or {}).items() if value}
    if not config.get("do_resize"):
        raise InexpressibleError("it does not resize a picture, and strnn always does")
    if set(stated) == {"shortest_edge"}:
        resize = "crop"
        size = (stated["shortest_edge"], stated["shortest_edge"])
    elif set(stated) == {"height", "width"}:
        resize = "stretch"
        size = (stated["height"], stated["width"])
    else:
        raise InexpressibleError(f"it resizes to {stated}")

    family = config.get("image_processor_type", "")
    fraction = config.get("crop_pct") if family.startswith(("ConvNext", "PoolFormer")) else None
    frame = size if fraction is None else (int(size[0] / fraction), int(size[1] / fraction))
    if family.startswith("ConvNext"):
        if size[0] >= CONVNEXT_STRETCHES_FROM:
            resize, frame = "stretch", size
    elif family.startswith("PoolFormer") and fraction is not None and size[0] == size[1]:
        resize = "crop"
    elif family.startswith("Levit") and resize == "crop":
        frame = (int(256 / 224 * size[0]), int(256 / 224 * size[1]))

    if config.get("do_center_crop"):
        crop = dict(config["crop_size"])
        return resize, frame, (crop["height"], crop["width"])
    if resize == "crop" and not family.startswith("ConvNext"):
        raise InexpressibleError("it keeps each picture's proportions, and strnn needs one input size")
    return resize, frame, size if family.startswith("ConvNext") else frame


def processor_normalisation(config: Mapping[str, Any]) -> tuple[float, list[float], list[float]]:
    """A processor's scale, mean and std. The last two are in the order of the tensor's channels."""
    scale = round(1 / config["rescale_factor"], 9) if config.get("do_rescale") else 1
    mean = np.resize(config["image_mean"] if config.get("do_normalize") else 0.0, 3)
    std = np.resize(config["image_std"] if config.get("do_normalize") else 1.0, 3)
    # EfficientNet's processor may subtract 1 first, and may divide by the std a second time.
    if config.get("do_rescale") and config.get("rescale_offset"):
        mean = mean + 1
    if config.get("include_top"):
        std = std * config["image_std"]
    order = -1 if config.get("do_flip_channel_order") else 1
    return scale, mean[::order].tolist(), std[::order].tolist()


def check_against(processor: Any, preprocessing: Preprocessing) -> None:
    """Refuse a processor whose code does more than its settings show, by trying a wide picture on both."""
    blotches = np.random.default_rng(0).integers(256, size=(6, 12, 3), dtype=np.uint8)
    picture = Image.fromarray(blotches).resize((1200, 600), Image.Resampling.BICUBIC)
    height, width = preprocessing.frame
    if preprocessing.resize == "crop":
        width = 2 * height
    resized = np.asarray(picture.resize((width, height), Image.Resampling[preprocessing.interpolation.upper()]))
    rows, columns = preprocessing.size
    expected = resized[(height - rows) // 2 :, (width - columns) // 2 :][:rows, :columns]
    if preprocessing.bgr:
        expected = expected[..., ::-1]
    tensor = np.moveaxis(np.asarray(processor(picture)["pixel_values"][0]), 0, -1)
    if tensor.shape == expected.shape:
        pixels = (tensor * preprocessing.std + preprocessing.mean) * preprocessing.scale
        if np.abs(pixels - expected).mean() <= MOST_LEVELS_OFF:
            return
    raise InexpressibleError(f"its {type(processor).__name__} does more than resize, crop and normalise")


def settle(classifier: Classifier, photos: Path) -> None:
    """Give an untrained network the statistics of some photos, so that its values have ordinary sizes."""
    preprocessing = classifier.preprocessing
    height, width = preprocessing.size
    pictures = [Image.open(path).convert("RGB").resize((width, height)) for path in sorted(photos.iterdir())]
    pixels = np.stack([np.asarray(picture) for picture in pictures]) / preprocessing.scale
    batch = ((pixels - preprocessing.mean) / preprocessing.std).astype(np.float32).transpose(0, 3, 1, 2)
    for module in classifier.network.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            # Without a momentum, the statistics are the plain average of what was seen.
            module.momentum = None
    with torch.no_grad():
        classifier.network.train()(torch.from_numpy(batch))


def save(classifier: Classifier, path: Path) -> None:
    """Write the file wholly or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    metadata = classifier.preprocessing.metadata()
    if classifier.labels:
        metadata["labels"] = json.dumps(classifier.labels)
    example = torch.zeros(1, len(classifier.preprocessing.mean), *classifier.preprocessing.size)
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
        onnx.helper.set_model_props(model, metadata)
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
    try:
        classifier = from_hugging_face(name) if "/" in name else from_timm(name, pretrained=not arguments.untrained)
        if arguments.untrained:
            settle(classifier, arguments.untrained)
        save(classifier, arguments.output)
    except InexpressibleError as error:
        sys.exit(
            f"error: strnn cannot express the preprocessing of {name}: {error}; "
            "export the model with torch.onnx.export, and give strnn tensors that you have preprocessed"
        )
    height, width = classifier.preprocessing.size
    print(f"wrote {arguments.output}: {width}×{height}, {len(classifier.labels)} labels")


if __name__ == "__main__":
    main()
