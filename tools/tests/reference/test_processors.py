"""Hugging Face's preprocessing files give the command and the page the tensors that transformers gives."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import onnx
import pytest
from PIL import Image

from models import parse

TOOLS = Path(__file__).resolve().parents[2]
STORED = np.load(TOOLS / "tests/fixtures/processors/expected.npz")
CONFIGS = json.loads(str(STORED["configs"]))
PAGE = f"""
import {{ readFileSync }} from "node:fs";
import {{ fit, normalise }} from "{(TOOLS / "web/picture.js").as_uri()}";
const tensors = [];
for (const [image, preprocessing] of JSON.parse(readFileSync(0))) {{
  tensors.push([...normalise(await fit(image, preprocessing), preprocessing, image)]);
}}
console.log(JSON.stringify(tensors));
"""
VIT = {"image_processor_type": "ViTImageProcessor", "size": 16}


@pytest.fixture
def with_config(tmp_path, strnn):
    def with_config(config, command, *words, shape=(3, 16, 16)):
        onnx.save(parse(f"float[1,{','.join(map(str, shape))}] x", "y = Identity(x)"), tmp_path / "model.onnx")
        (tmp_path / "config.json").write_text(json.dumps(config))
        return strnn(command, "model.onnx", *words, "--preprocess", "config.json")

    return with_config


def assert_alike(got, wanted):
    """Within two of 255 grey levels, and padding is 0."""
    wanted = wanted.astype(float)
    assert np.abs(np.reshape(got, wanted.shape) - wanted).max() < 2 / 176 * np.ptp(wanted)
    assert np.abs(np.reshape(got, wanted.shape)[:, (wanted == 0).all(axis=0)]).max(initial=0) < 1e-3


@pytest.mark.parametrize("index", range(len(CONFIGS)))
def test_the_command_gives_transformers_tensor(tmp_path, strnn, with_config, index):
    wanted = STORED[f"tensor {index}"]
    Image.fromarray(STORED[f"photo {index % 2}"]).save(tmp_path / "photo.png")
    # The settings must survive in a model's file.
    done = with_config(CONFIGS[index], "convert", "-o", "model.strnn", shape=wanted.shape)
    assert done.returncode == 0, done.stderr
    assert "a guess" not in done.stderr
    done = strnn("run", "model.strnn", "photo.png", "--json")
    assert_alike(json.loads(done.stdout)["results"][0]["output"], wanted)


@pytest.mark.skipif(not shutil.which("node"), reason="the page's preprocessing needs Node")
def test_the_page_gives_transformers_tensor(with_config):
    cases = []
    for index, config in enumerate(CONFIGS):
        described = with_config(config, "inspect", "--json", shape=STORED[f"tensor {index}"].shape).stdout
        photo = Image.fromarray(STORED[f"photo {index % 2}"]).convert("RGBA")
        image = {"width": photo.width, "height": photo.height, "data": list(photo.tobytes())}
        cases.append([image, json.loads(described)["preprocessing"]])
    words = ["node", "--input-type=module", "--eval", PAGE]
    tensors = json.loads(subprocess.check_output(words, input=json.dumps(cases), text=True))
    assert len(tensors) == len(CONFIGS)
    for index, got in enumerate(tensors):
        assert_alike(got, STORED[f"tensor {index}"])


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"image_processor_type": "Owlv2ImageProcessor"}, "has steps that strnn does not know"),
        ({"image_processor_type": "DPTImageProcessor", "keep_aspect_ratio": True}, "keep_aspect_ratio"),
        ({"image_processor_type": "LlavaImageProcessor", "do_pad": True}, "do_pad"),
        ({"image_processor_type": "OwnImageProcessor", "size": 16, "do_thumbnail": True}, "do_thumbnail"),
        (VIT | {"size": {"min_pixels": 9, "max_pixels": 99}}, "its size has a form"),
        (VIT | {"do_normalize": "false"}, "neither true nor false"),
        (VIT | {"do_center_crop": True, "crop_size": [12, 10]}, "crops images to 10×12"),
    ],
)
def test_what_cannot_be_honoured_is_refused(with_config, config, words):
    done = with_config(config, "inspect")
    assert done.returncode == 1 and words in done.stderr


def test_a_flag_replaces_what_cannot_be_honoured(with_config):
    config = {"image_processor_type": "DPTImageProcessor", "keep_aspect_ratio": True}
    assert with_config(config, "inspect", "--resize", "stretch").returncode == 0


def test_only_an_unknown_class_with_unstated_settings_is_warned_of(with_config):
    own = VIT | {"image_processor_type": "OwnImageProcessor"}
    assert "do_normalize = false" in with_config(own, "inspect").stderr
    stated = {"size": [16, 16], "do_resize": True, "resample": 2, "do_rescale": True, "do_normalize": False}
    assert with_config(own | stated, "inspect").stderr == with_config(VIT, "inspect").stderr == ""


@pytest.mark.parametrize("size", [(1, 9000), (9000, 1), (1, 1)])
@pytest.mark.parametrize("steps", [{}, {"do_center_crop": True, "crop_size": 16}])
def test_a_sliver_is_placed(tmp_path, with_config, size, steps):
    Image.new("RGB", size, "white").save(tmp_path / "photo.png")
    config = VIT | {"size": {"shortest_edge": 12}, "do_pad": True, "pad_size": 16} | steps
    done = with_config(config, "run", "photo.png", "--json")
    assert max(json.loads(done.stdout)["results"][0]["output"]) == pytest.approx(1, abs=0.01)
