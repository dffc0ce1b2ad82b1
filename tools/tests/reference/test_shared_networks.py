"""Networks I-III as somebody else trained them, with no calibration. They are not part of the project."""

from pathlib import Path

import numpy as np
import onnx
import pytest
from PIL import Image

from models import reference

ROOT = Path(__file__).resolve().parents[3]
NETWORKS = ROOT.parent / "shared/networks"
PHOTOS = ROOT.parent / "shared/photos"

pytestmark = pytest.mark.skipif(not NETWORKS.is_dir(), reason="../shared/networks is absent")


def pictures(number):
    """The sample digits, or for Network III two photographs, as pixel / 255."""
    if number == 3:
        photos = [Image.open(PHOTOS / f"{name}.jpg").convert("RGB").resize((32, 32)) for name in ("cat", "rocket")]
        return np.float32(np.stack(photos).transpose(0, 3, 1, 2) / 255)
    return np.float32(np.load(ROOT / "tools/tests/fixtures/networks/digits.npy"))


@pytest.mark.parametrize("flags", ["", "--secret-weights", "--reveal class"])
@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_network_answers_its_own_pictures(number, flags, run):
    model = onnx.load(NETWORKS / f"net{number}.onnx")
    x = pictures(number)
    name = model.graph.input[0].name
    expected = np.vstack([reference(model, {name: picture[None]})[0] for picture in x])
    found = run(model, x, *flags.split())
    assert not isinstance(found, str), found
    assert (found.argmax(axis=1) == expected.argmax(axis=1)).all()
    if flags != "--reveal class":
        assert np.abs(found - expected).max() <= 2e-3 * np.abs(expected).max()
