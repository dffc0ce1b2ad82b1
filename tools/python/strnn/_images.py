"""Images in the forms that Python has them, made into one of the forms that the engine preprocesses."""

import os
import sys
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import InvalidInputError

if TYPE_CHECKING:
    import PIL.Image

Image: TypeAlias = "str | os.PathLike[str] | bytes | PIL.Image.Image | NDArray[np.uint8] | NDArray[np.uint16]"
Pixels = tuple[int, int, int, bytes]
"""The width, the height, the number of channels, and the samples as native 16-bit integers."""

WHITE = 65535


def for_engine(image: Image) -> str | bytes | Pixels:
    """A file's path, a file's contents, or upright pixels."""
    given: object = image
    if isinstance(given, str | os.PathLike):
        return os.fsdecode(given)
    if isinstance(given, bytes | bytearray | memoryview):
        return bytes(given)
    if isinstance(given, np.ndarray):
        return _pixels(given)
    # Pillow is no dependency. Whoever holds one of its images has imported it.
    pillow = sys.modules.get("PIL.Image")
    if pillow is not None and isinstance(given, pillow.Image):
        return _pixels(_from_pillow(given))
    raise InvalidInputError(
        f"a {type(image).__name__} is not an image; give a path, a file's bytes, a PIL image or a NumPy array"
    )


def _from_pillow(image: "PIL.Image.Image") -> NDArray[Any]:
    from PIL import ImageOps

    try:
        upright = ImageOps.exif_transpose(image)
        # Pillow's conversion to RGB would clip these deep modes to 255.
        if not upright.mode.startswith(("I", "F")):
            is_transparent = "transparency" in upright.info or upright.mode in ("RGBA", "RGBa", "LA", "PA")
            upright = upright.convert("RGBA" if is_transparent else "RGB")
        array = np.asarray(upright)
    except (OSError, ValueError, SyntaxError) as cause:
        raise InvalidInputError(f"Pillow cannot read the image: {cause}") from cause
    # Pillow opens some 16-bit files in its 32-bit mode.
    if upright.mode == "I" and np.all((array >= 0) & (array <= WHITE)):
        return array.astype(np.uint16)
    return array


def _pixels(array: NDArray[Any]) -> Pixels:
    if array.dtype.kind != "u" or array.itemsize > 2:
        raise InvalidInputError(
            f"the image has the type {array.dtype}; give pixels as uint8 or uint16, or a preprocessed tensor to run()"
        )
    if array.shape[2:] not in [(), (1,), (3,), (4,)] or array.ndim < 2 or array.size == 0:
        raise InvalidInputError(
            f"the image has the shape {list(array.shape)}; give one image as H×W, or H×W×C with 1, 3 or 4 channels"
        )
    height, width, channels = np.atleast_3d(array).shape
    samples = array.astype(np.uint16)
    if array.itemsize == 1:
        samples *= WHITE // 255
    return width, height, channels, samples.tobytes()
