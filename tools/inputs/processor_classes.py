"""Writes the table of Hugging Face's image processors from transformers' source, which it reads but does not run.

Usage: pip download --no-deps transformers; python processor_classes.py transformers-*.whl > src/processor/classes.json

A class in CHECKED has had its steps compared with those in src/processor/, and the table holds its defaults. Every
other class of transformers is listed as null, and is refused.
"""

import ast
import json
import re
import sys
import zipfile
from typing import Any

CHECKED = """
Beit Bit Blip CLIP Chameleon ChineseCLIP ConditionalDetr ConvNext DINOv3ViT DPT DeformableDetr DeiT Detr EfficientNet
Flava Gemma3 GroundingDino LayoutLMv3 Levit Llava Mask2Former MaskFormer MobileNetV1 MobileNetV2 MobileViT OwlViT PI0
PPChart2Table PoolFormer Pvt RTDetr Sam Sam2 Sam3 SegGpt Segformer Siglip Tipsv2 Tipsv2Dpt ViT Yolos
""".split()
SETTINGS = """
do_resize size default_to_square size_divisor crop_pct resample do_center_crop crop_size do_rescale rescale_factor
do_normalize image_mean image_std include_top do_flip_channel_order do_pad pad_size
""".split()
FILTERS = {"NEAREST": 0, "LANCZOS": 1, "BILINEAR": 2, "BICUBIC": 3}


def assignments(body: list[ast.stmt]) -> dict[str, ast.expr]:
    return {ast.unparse(line.targets[0]): line.value for line in body if isinstance(line, ast.Assign)}


def evaluate(value: ast.expr, constants: dict[str, ast.expr]) -> Any:
    match value:
        case ast.Name(name):
            return evaluate(constants[name], constants)
        case ast.Attribute(_, name):
            return FILTERS[name]
        case ast.BinOp(left, ast.Div(), right):
            return evaluate(left, constants) / evaluate(right, constants)
    return ast.literal_eval(value)


def read_classes(wheel: zipfile.ZipFile) -> dict[str, dict[str, Any] | None]:
    shared = assignments(ast.parse(wheel.read("transformers/utils/constants.py")).body)
    classes: dict[str, dict[str, Any] | None] = {}
    paths = [path for path in wheel.namelist() if re.search(r"/models/(?!auto/)\w+/image_processing_\w+\.py$", path)]
    # A class for Pillow comes last, so that it replaces its twin for torchvision.
    for path in sorted(paths, key=lambda path: "_pil_" in path):
        module = ast.parse(wheel.read(path)).body
        constants = shared | assignments(module)
        for item in module:
            if isinstance(item, ast.ClassDef) and (found := re.fullmatch(r"(\w+)ImageProcessor(Pil)?", item.name)):
                own = assignments(item.body)
                classes[found[1]] = None
                if found[1] in CHECKED:
                    classes[found[1]] = {key: evaluate(own[key], constants) for key in SETTINGS if key in own}
    return classes


if __name__ == "__main__":
    classes = read_classes(zipfile.ZipFile(sys.argv[1]))
    names = sorted(classes, key=lambda name: (classes[name] is None, name))
    print("{\n" + ",\n".join(f'"{name}": {json.dumps(classes[name])}' for name in names) + "\n}")
