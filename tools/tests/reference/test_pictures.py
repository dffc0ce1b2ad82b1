"""Images become the tensors that Pillow gives, and outputs that are no class come back as what they are."""

import json

import numpy as np
import onnx
import pytest
from PIL import Image

from models import parse

FILTERS = {"nearest": Image.NEAREST, "bilinear": Image.BILINEAR, "bicubic": Image.BICUBIC, "lanczos": Image.LANCZOS}


def photo(width, height):
    """Fine enough that a shift by one pixel shows."""
    coarse = np.random.default_rng(0).integers(40, 216, (height // 3 + 1, width // 3 + 1, 3), np.uint8)
    return Image.fromarray(coarse).resize((width, height), Image.BICUBIC)


@pytest.fixture
def through(tmp_path, strnn):
    def through(image, *flags, shape="1,3,16,16", body="y = Identity(x)", output="y.npy", **constants):
        onnx.save(parse(f"float[{shape}] x", body, **constants), tmp_path / "model.onnx")
        image.save(tmp_path / "photo.png")
        return strnn("run", "model.onnx", "photo.png", "--output", output, *flags)

    return through


@pytest.fixture
def pixels(tmp_path, through):
    def pixels(image, *flags, **model):
        done = through(image, *flags, **model)
        assert done.returncode == 0, done.stderr
        return np.load(tmp_path / "y.npy")[0].transpose(1, 2, 0) * 255

    return pixels


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(("rounding", "left"), [("even", 8), ("down", 7)])
def test_a_crop_is_pillows(pixels, name, rounding, left):
    image = photo(71, 45)
    wanted = np.asarray(image.resize((31, 20), FILTERS[name]))[2:18, left : left + 16]
    got = pixels(image, "--crop-fraction", "0.8", "--interpolation", name, "--crop-rounding", rounding)
    assert np.abs(got - wanted).max() < 1.3


def test_padding_has_the_mean_colour_and_bgr_reverses_the_channels(pixels):
    image = photo(64, 32)
    wanted = np.zeros((16, 16, 3))
    wanted[4:12] = np.asarray(image.resize((16, 8), Image.BILINEAR))[..., ::-1] - np.array([51, 102, 153])
    assert np.abs(pixels(image, "--resize", "pad", "--bgr", "--mean", "0.2,0.4,0.6") - wanted).max() < 1.3


@pytest.mark.parametrize("size", [(1, 9000), (9000, 1), (1, 1)])
@pytest.mark.parametrize("resize", ["crop", "pad"])
def test_a_sliver_is_fitted(pixels, size, resize):
    assert pixels(Image.new("RGB", size, (9, 9, 9)), "--resize", resize).max() == pytest.approx(9, abs=0.3)


def test_sixteen_bits_are_kept(pixels):
    deep = np.arange(256, dtype=np.uint16).reshape(16, 16)
    got = pixels(Image.fromarray(deep), "--scale", str(255 / 257), shape="1,1,16,16")
    assert np.abs(got[..., 0] - deep).max() < 0.3


@pytest.mark.parametrize(
    ("config", "wanted"),
    [
        (
            {"pretrained_cfg": {"input_size": [3, 16, 16], "crop_pct": 0.95, "mean": [0.5] * 3, "std": [0.25] * 3}},
            {"resize": "crop", "crop_fraction": 0.95, "crop_rounding": "even", "interpolation": "bicubic"},
        ),
        (
            {"crop_pct": 0.875, "feature_extractor_type": "ConvNextFeatureExtractor", "resample": 3, "size": 16},
            {"resize": "crop", "crop_fraction": 0.875, "crop_rounding": "down", "interpolation": "bicubic"},
        ),
        (
            {"image_mean": [0.5] * 3, "image_std": [0.5] * 3, "size": 16},
            {"resize": "stretch", "crop_fraction": 1, "std": [0.5] * 3, "interpolation": "bilinear", "scale": 255},
        ),
        (
            {"size": {"shortest_edge": 20}, "crop_size": {"height": 16, "width": 16}, "do_flip_channel_order": True},
            {"resize": "crop", "crop_fraction": 0.8, "bgr": True, "mean": [0] * 3},
        ),
    ],
)
def test_a_processors_file_sets_the_preprocessing_and_a_free_size(tmp_path, strnn, config, wanted):
    onnx.save(parse("float[1,3,H,W] x", "y = Relu(x)"), tmp_path / "model.onnx")
    (tmp_path / "config.json").write_text(json.dumps(config))
    got = json.loads(strnn("inspect", "model.onnx", "--preprocess", "config.json", "--json").stdout)["preprocessing"]
    assert {key: got[key] for key in [*wanted, "height"]} == wanted | {"height": 16}


def test_only_a_guessed_preprocessing_is_warned_of(through):
    large = {"shape": "1,3,64,64", "body": "y = GlobalAveragePool(x)"}
    assert "states no preprocessing" in through(photo(70, 70), **large).stderr
    assert through(photo(70, 70), "--scale", "255", **large).stderr == ""
    assert through(photo(70, 70)).stderr == ""


def test_a_picture_is_named_and_written(tmp_path, through):
    image = photo(16, 16)
    text = through(image, output="y.png").stdout
    assert "class" not in text and "y  1×3×16×16, a picture" in text
    assert np.array_equal(Image.open(tmp_path / "y.png"), image)


def test_a_mask_is_named_and_written(tmp_path, through):
    image = photo(16, 16)
    (tmp_path / "labels.txt").write_text("red\ngreen\nblue")
    text = through(image, "--labels", "labels.txt", output="y.png").stdout
    ranked = np.sort(np.asarray(image).astype(int), axis=2)
    is_clear = ranked[..., 2] > ranked[..., 1]
    assert "a mask" in text and "green: " in text
    assert np.array_equal(np.asarray(Image.open(tmp_path / "y.png"))[is_clear], np.argmax(image, axis=2)[is_clear])


def test_other_values_are_shown_by_name_and_shape(through):
    text = through(photo(16, 16), body="y = Reshape(x, boxes)", boxes=[1, 192, 4]).stdout
    assert "class" not in text and "y  1×192×4, values from " in text


@pytest.mark.parametrize(
    "last",
    [
        "y = Identity(s)",
        "y = Sigmoid(s)",
        "p = Sigmoid(s) y = Resize(p, , twice)",
        "n = Neg(s) p = Sigmoid(n) y = Sub(one, p)",
    ],
)
def test_a_mask_of_one_channel_is_cut_where_its_chance_is_a_half(tmp_path, through, last):
    (tmp_path / "labels.txt").write_text("cloud")
    # The scores are about -0.4, 0.1, 0.4 and 0.6.
    image = Image.fromarray(np.tile(np.repeat(np.uint8([0, 128, 204, 255]), 4), (16, 1)))
    constants = {"level": 0.4, "one": 1.0, "twice": [1.0, 1.0, 2.0, 2.0]}
    body = f"s = Sub(x, level) {last}"
    done = through(image, "--labels", "labels.txt", shape="1,1,16,16", body=body, output="y.png", **constants)
    assert "cloud: 75.0 %" in done.stdout
    assert (np.asarray(Image.open(tmp_path / "y.png")) > 127).mean() == 0.75


@pytest.mark.parametrize(
    ("shape", "is_doubted"), [("n,1,256", True), ("n,4", True), ("n,9,128", True), ("n,784", False), ("1,1,8,8", False)]
)
def test_an_image_for_a_signal_or_a_table_is_warned_of(through, shape, is_doubted):
    assert ("shaped like a signal" in through(photo(9, 9), shape=shape).stderr) == is_doubted
    assert through(photo(9, 9), "--scale", "255", shape=shape).stderr == ""


@pytest.mark.parametrize(("last", "is_guess"), [("Identity", True), ("Softmax", False)])
def test_classes_without_labels_are_called_a_guess(through, last, is_guess):
    text = through(photo(16, 16), body=f"p = GlobalAveragePool(x) f = Flatten(p) y = {last}(f)").stdout
    assert ("a guess" in text) == is_guess


def test_an_unknown_ending_is_warned_of(through):
    assert "does not know the ending of y.csv" in through(photo(16, 16), output="y.csv").stderr
