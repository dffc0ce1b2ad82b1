"""Resize, Upsample and ConvTranspose with random attributes, against onnxruntime."""

import numpy as np
import pytest
from onnx import helper

from models import normal, parse, reference

TRANSFORMATIONS = """align_corners asymmetric half_pixel half_pixel_symmetric pytorch_half_pixel tf_crop_and_resize
tf_half_pixel_for_nn""".split()


def with_attributes(model, attributes):
    model.graph.node[0].attribute.extend(helper.make_attribute(*pair) for pair in attributes.items())
    return model


def flags(seed):
    return ["--secret-weights"] if seed % 4 == 3 else ["--parties", str(2 + seed % 2)]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("transformation", TRANSFORMATIONS)
@pytest.mark.parametrize("mode", ["nearest", "linear", "cubic"])
def test_random_resize(mode, transformation, seed, check):
    rng = np.random.default_rng([seed, len(mode), *transformation.encode()])
    antialias = int(mode != "nearest" and seed >= 4)
    attributes = {
        "mode": mode,
        "coordinate_transformation_mode": transformation,
        "nearest_mode": ["floor", "ceil", "round_prefer_floor", "round_prefer_ceil"][seed % 4],
        "antialias": antialias,
        "exclude_outside": int(rng.integers(2)) if mode == "cubic" or antialias else 0,
        "cubic_coeff_a": rng.choice([-0.5, -0.75]),
        "extrapolation_value": 2.5,
    }
    x = normal(2, 2, *rng.integers(4, 16, 2).tolist())
    roi = np.float32([0, 0, *rng.uniform(-0.2, 0.4, 2), 1, 1, *rng.uniform(0.6, 1.2, 2)])
    scales = np.float32([1, 1, *rng.choice([0.3, 0.5, 0.7, 1, 1.05, 1.2, 2, 3], 2)])
    sizes = [2, 2, *rng.integers(1, 24, 2).tolist()]
    body = "y = Resize(x, roi, scales)" if rng.integers(2) else 'y = Resize(x, roi, "", sizes)'
    model = with_attributes(parse(f"float{list(x.shape)} x", body, 19, roi=roi, scales=scales, sizes=sizes), attributes)
    check(model, x, reference(model, x), *flags(seed))


@pytest.mark.parametrize(("length", "size", "rounding"), [(15, 18, "round_prefer_ceil"), (14, 1, "round_prefer_ceil")])
@pytest.mark.parametrize("transformation", ["asymmetric", "half_pixel"])
def test_a_tie_that_f32_just_misses(length, size, rounding, transformation, check):
    model = parse(f"float[1,{length}] x", 'y = Resize(x, "", "", sizes)', sizes=[1, size])
    with_attributes(model, {"nearest_mode": rounding, "coordinate_transformation_mode": transformation})
    check(model, normal(1, length), reference(model, normal(1, length)))


@pytest.mark.parametrize("mode", ["nearest", "linear"])
@pytest.mark.parametrize(
    ("opset", "body"),
    [(7, "y = Upsample<scales=[1.0,1.0,1.6,2.0]>(x)"), (9, "y = Upsample(x, up)"), (10, "y = Resize(x, mixed)")],
)
def test_the_early_forms(opset, body, mode, check):
    model = parse("float[n,1,7,5] x", body, opset, up=[1.0, 1.0, 1.6, 3.0], mixed=[1.0, 1.0, 0.6, 1.6])
    with_attributes(model, {"mode": mode})
    check(model, normal(2, 1, 7, 5), reference(model, normal(2, 1, 7, 5)))


@pytest.mark.parametrize("seed", range(60))
def test_random_transposed_convolution(seed, check):
    rng = np.random.default_rng(seed)
    rank = 1 if seed % 5 == 0 else 2
    kernel, strides, dilations, lengths = (rng.integers(1, most, rank) for most in (6, 5, 4, 6))
    groups, channels, filters = rng.integers(1, 4, 3).tolist()
    extra = rng.integers(0, strides)
    full = (lengths - 1) * strides + (kernel - 1) * dilations + 1 + extra
    attributes = {"strides": strides, "dilations": dilations, "output_padding": extra}
    if seed % 3 == 0:
        attributes["pads"] = rng.integers(0, np.tile((full + 1) // 2, 2))
    elif seed % 3 == 1:
        attributes["output_shape"] = rng.integers(np.maximum(lengths, full - 4), full + 1)
    attributes = {name: values.tolist() for name, values in attributes.items()} | {"group": groups}
    if seed % 3 and np.all(full >= lengths * strides):
        attributes["auto_pad"] = ["SAME_UPPER", "SAME_LOWER"][seed % 2]
    x = normal(2, groups * channels, *lengths.tolist())
    weights = {"w": normal(groups * channels, filters, *kernel), "b": normal(groups * filters)}
    model = with_attributes(parse(f"float{list(x.shape)} x", "y = ConvTranspose(x, w, b)", **weights), attributes)
    check(model, x, reference(model, x), *flags(seed))
