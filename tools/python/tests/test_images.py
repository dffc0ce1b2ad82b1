"""From an image to named scores, and the settings that govern it."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import onnx.parser
import pytest
import strnn
from conftest import NETWORK2, SEVEN, command
from PIL import ExifTags, Image

COLOURS = ["red", "green", "blue"]
PHOTO = np.random.default_rng(0).integers([256, 64, 128], size=(64, 64, 3), dtype=np.uint8)


def make_model(last: str = "Identity (means)", shape: str = "1, 3") -> bytes:
    """A model whose scores are the means of a picture's channels, unless `last` makes more of them."""
    return onnx.parser.parse_model(f"""<ir_version: 8, opset_import: ["" : 17]>
        net (float[1, 3, 64, 64] x) => (float[{shape}] y) {{
            pooled = GlobalAveragePool (x)
            means = Flatten (pooled)
            y = {last}
        }}""").SerializeToString()


def png(image: Image.Image, **options: object) -> bytes:
    file = io.BytesIO()
    image.save(file, "PNG", **options)
    return file.getvalue()


@pytest.fixture(scope="module")
def digit_session() -> strnn.InferenceSession:
    return strnn.InferenceSession(NETWORK2)


@pytest.fixture(scope="module")
def photo_session() -> strnn.InferenceSession:
    return strnn.InferenceSession(make_model(), labels=COLOURS, resize="crop")


def test_classify_ranks_the_softmax_of_what_run_gives(digit_session: strnn.InferenceSession) -> None:
    (scores,) = digit_session.run(None, {"image": digit_session.preprocess(SEVEN)})[0]
    best = digit_session.classify(str(SEVEN))
    assert (len(best), best[0].label, best[0].index) == (5, "7", 7)
    assert [each.score for each in best] == pytest.approx(np.sort(scores)[::-1][:5], abs=0.05)
    assert best[0].probability == pytest.approx(np.exp(scores[7]) / np.exp(scores).sum(), abs=1e-3)


def test_probabilities_are_kept_and_a_lone_winner_has_no_rivals() -> None:
    best = strnn.InferenceSession(make_model("Softmax (means)"), resize="crop").classify(PHOTO, top=None)
    assert [each.label for each in best] == ["class 0", "class 2", "class 1"]
    assert all(each.probability == each.score for each in best)
    session = strnn.InferenceSession(make_model(), resize="crop", labels="rgb", reveal="class")
    assert session.classify(PHOTO) == [strnn.Prediction("r", 1, 0, 1)]


def test_every_form_of_an_image_gives_the_same_tensor(photo_session: strnn.InferenceSession) -> None:
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    turned = png(Image.fromarray(np.rot90(PHOTO)), exif=exif)
    opaque = np.dstack([PHOTO, np.full((64, 64), 255, np.uint8)])
    deep = (PHOTO.astype(np.uint16) * 257).astype(">u2")
    for image in [PHOTO, np.asfortranarray(PHOTO), opaque, deep, turned, Image.open(io.BytesIO(turned))]:
        tensor = photo_session.preprocess(image)
        assert tensor.dtype == np.float32
        np.testing.assert_allclose(tensor, PHOTO.transpose(2, 0, 1)[None] / 255, atol=1e-6)


def test_depth_and_transparency_are_kept(photo_session: strnn.InferenceSession) -> None:
    grey = np.full((5, 9), 1000, np.uint16)
    for image in [grey, grey[..., None], Image.fromarray(grey), Image.fromarray(grey.astype(np.int32))]:
        np.testing.assert_allclose(photo_session.preprocess(image), 1000 / 65535, atol=2e-5)
    clear = png(Image.new("P", (9, 9)), transparency=0)
    for image in [clear, Image.open(io.BytesIO(clear))]:
        np.testing.assert_allclose(photo_session.preprocess(image), 1, atol=1e-6)


@pytest.mark.parametrize(
    "image",
    [
        np.full((99, 99), 255, np.uint8),
        b"no image",
        SEVEN.read_bytes()[:99],
        Image.open(io.BytesIO(SEVEN.read_bytes()[:99])),
        Path(__file__),
        PHOTO / 255,
        PHOTO[None],
        PHOTO[:0],
        PHOTO.transpose(2, 0, 1),
        None,
    ],
    ids=lambda image: type(image).__name__,
)
def test_a_blank_page_or_a_bad_image_is_refused(digit_session: strnn.InferenceSession, image: object) -> None:
    with pytest.raises(strnn.InvalidInputError):
        digit_session.classify(image)


def test_other_mistakes_are_named(digit_session: strnn.InferenceSession) -> None:
    with pytest.raises(strnn.MissingFileError, match="absent.png"):
        digit_session.classify("absent.png")
    with pytest.raises(strnn.InvalidSettingError, match="top="):
        digit_session.classify(SEVEN, top=0)
    with pytest.raises(strnn.UnsupportedModelError, match=r"no class scores.*run\(\)"):
        strnn.InferenceSession(make_model("Relu (x)", "1, 3, 64, 64")).classify(PHOTO)
    with pytest.raises(strnn.MissingFileError, match="labels.txt"):
        strnn.InferenceSession(NETWORK2, labels="labels.txt")
    with pytest.raises(strnn.InvalidSettingError, match="stretch"):
        strnn.InferenceSession(NETWORK2, resize="squash")


def test_guessed_preprocessing_warns_once(photo_session: strnn.InferenceSession) -> None:
    session = strnn.InferenceSession(make_model())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        session.classify(PHOTO)
        session.preprocess(PHOTO)
        photo_session.preprocess(PHOTO)
    assert [(warning.category, warning.filename) for warning in caught] == [(UserWarning, __file__)]


def test_settings_are_the_commands_and_can_be_changed_after_planning(tmp_path: Path) -> None:
    model = tmp_path / "model.onnx"
    labels = tmp_path / "labels.json"
    config = tmp_path / "config.json"
    ours = tmp_path / "ours.strnn"
    theirs = tmp_path / "theirs.strnn"
    model.write_bytes(make_model())
    labels.write_text(json.dumps(COLOURS))
    stated = {"input_size": [3, 64, 64], "crop_pct": 0.9, "interpolation": "bicubic", "mean": [0.5] * 3, "std": [1] * 3}
    config.write_text(json.dumps({"pretrained_cfg": stated}))

    strnn.convert(model, ours, labels=labels, preprocess=config, crop_fraction=0.8, interpolation="lanczos")
    flags = ["--labels", labels, "--preprocess", config, "--crop-fraction", 0.8, "--interpolation", "lanczos"]
    command("convert", model, "-o", theirs, *flags)
    assert ours.read_bytes() == theirs.read_bytes()

    strnn.convert(ours, ours, labels=["first", "second", "third"])
    assert strnn.InferenceSession(ours, bgr=True).classify(PHOTO)[0].label == "third"
    with pytest.raises(strnn.InvalidSettingError, match="itself"):
        strnn.convert(model, model)


def test_guesses_of_an_unknown_processor_warn(tmp_path) -> None:
    (tmp_path / "config.json").write_text('{"image_processor_type": "OwnImageProcessor", "size": 28}')
    with pytest.warns(UserWarning, match="does not know the defaults of"):
        strnn.convert(NETWORK2, tmp_path / "model.strnn", preprocess=tmp_path / "config.json")
