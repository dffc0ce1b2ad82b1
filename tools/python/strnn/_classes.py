"""From a model's class scores to named predictions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Prediction:
    """One class in the answer of `InferenceSession.classify`."""

    label: str
    """The class's name, or one such as "class 7" if the model has no labels."""
    probability: float
    """The output itself if the model gives probabilities, and else its softmax."""
    index: int
    """The class's place in the output."""
    score: float
    """The output's value, as `run` gives it."""


def rank(output: NDArray[Any], labels: list[str], *, top: int | None, softmax: bool = False) -> list[Prediction]:
    """The `top` classes of `output`, best first."""
    scores = output.astype(np.float64).ravel()
    probabilities = scores
    if softmax:
        powers = np.exp(scores - scores.max())
        probabilities = powers / powers.sum()
    return [
        Prediction(
            labels[index] if labels else f"class {index}", probabilities[index].item(), index, scores[index].item()
        )
        for index in np.argsort(-scores, kind="stable")[:top].tolist()
    ]
