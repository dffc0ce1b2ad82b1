"""Fit the series of each smooth function, and print them as Rust: python fit.py > tables.rs && cargo fmt

A series is a constant, a slope and sines whose frequencies form an arithmetic progression. Each frequency is a whole
number of turns over the gate's period, so a mask that wraps around the period changes no sine. The search takes the
fewest sines that meet the goal. Stored models depend on these numbers, so a series must never be changed, only added.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
POINTS = 600
# Large amplitudes that cancel would cost the gate more bits. This holds them down.
RIDGE = 3e-6
SLOPE_BITS = 10
# The period may be doubled this many times, each of which can cost an opened bit.
DOUBLINGS = 3
erf = np.vectorize(math.erf)


@dataclass
class Goal:
    function: Callable[[Array], Array]
    low: float
    high: float
    error: float
    # Below this, errors count five times, as a softmax adds up many of them.
    tail: float = -math.inf


def gelu(x: Array) -> Array:
    return np.asarray(x * (1 + erf(x / 2**0.5)) / 2)


def gelu_tanh(x: Array) -> Array:
    return np.asarray(x * (1 + np.tanh((2 / np.pi) ** 0.5 * (x + 0.044715 * x**3))) / 2)


def silu(x: Array) -> Array:
    return np.asarray(x / (1 + np.exp(-x)))


def mish(x: Array) -> Array:
    return np.asarray(x * np.tanh(np.logaddexp(0, x)))


GOALS = {
    "SIGMOID": Goal(lambda x: 1 / (1 + np.exp(-x)), -12.3, 12.3, 1e-5),
    "ERF_PLUS_ONE": Goal(lambda x: 1 + erf(x), -3.8, 3.8, 2e-5),
    "GELU": Goal(gelu, -5.3, 5.3, 2e-5),
    "GELU_TANH": Goal(gelu_tanh, -5.3, 5.3, 2e-5),
    "SILU": Goal(silu, -14.3, 14.3, 4e-5),
    "MISH": Goal(mish, -14.3, 7.3, 4e-5),
    "SOFTPLUS": Goal(lambda x: np.logaddexp(0, x), -11.8, 11.8, 3e-5),
    "DECAY": Goal(np.exp, -14.3, 1.0, 4e-5, tail=-6),
    "FINE_SIGMOID": Goal(lambda x: 1 / (1 + np.exp(-x)), -15.3, 15.3, 5e-7),
    "FINE_ERF_PLUS_ONE": Goal(lambda x: 1 + erf(x), -4.3, 4.3, 5e-7),
    "FINE_GELU": Goal(gelu, -6.0, 6.0, 1e-6),
    "FINE_GELU_TANH": Goal(gelu_tanh, -6.0, 6.0, 1e-6),
    "FINE_SILU": Goal(silu, -17.5, 17.5, 1.5e-6),
    "FINE_MISH": Goal(mish, -17.5, 9.0, 1.5e-6),
    "FINE_SOFTPLUS": Goal(lambda x: np.logaddexp(0, x), -15.0, 15.0, 1.5e-6),
    "FINE_DECAY": Goal(np.exp, -15.9, 1.0, 3e-6, tail=-6),
    "SHIFTED_EXP": Goal(lambda x: np.exp(x - 1), 0.98, 3.8, 2e-5),
    "INVERSE_SQRT": Goal(lambda x: x**-0.5, 0.98, 4.05, 3e-6),
    "RECIPROCAL": Goal(lambda x: 1 / x, 0.98, 4.05, 3e-6),
    "SQRT": Goal(np.sqrt, 0.98, 4.05, 3e-6),
    "LOG": Goal(np.log, 0.98, 4.05, 3e-6),
}


def solve(basis: Array, values: Array, weights: Array) -> Array:
    size = basis.shape[1]
    rows = basis * weights[:, None]
    stacked = np.vstack([rows, RIDGE * np.eye(size)])
    return np.asarray(np.linalg.lstsq(stacked, np.r_[values * weights, np.zeros(size)], rcond=None)[0])


def fit(goal: Goal, period_bits: int, first: int, step: int, count: int) -> tuple[float, str]:
    """The error of the best series with these frequencies, and its fields."""
    x = (goal.low + goal.high) / 2 + (goal.high - goal.low) / 2 * np.cos(np.linspace(0, np.pi, POINTS))
    y = goal.function(x)
    weights = np.where(x < goal.tail, 5.0, 1.0)
    phases = np.outer(x, 2 * np.pi * (first + step * np.arange(count)) / 2**period_bits)
    basis = np.hstack([np.ones((POINTS, 1)), np.sin(phases), np.cos(phases)])
    reach = np.abs(x).max()
    slope = round(solve(np.hstack([basis, x[:, None] / reach]), y, weights)[-1] / reach * 2**SLOPE_BITS)
    rest = y - slope / 2**SLOPE_BITS * x
    terms = solve(basis, rest, weights)
    error = np.abs((basis @ terms - rest) * weights).max()
    waves = ", ".join(f"[{terms[1 + k]:z.9f}, {terms[1 + count + k]:z.9f}]" for k in range(count))
    fields = f"period_bits: {period_bits}, first: {first}, step: {step}, constant: {terms[0]:z.9f}, slope: {slope}"
    return float(error), f"{fields}, waves: &[{waves}]"


def search(goal: Goal) -> str:
    # The gate's input must fit a quarter of the period.
    least = math.ceil(math.log2(4 * max(-goal.low, goal.high)))
    for count, period_bits in itertools.product(range(4, 33), range(least, least + DOUBLINGS + 1)):
        most = int(2**period_bits / (goal.high - goal.low))
        steps = range(max(1, most // 2), most + 1)
        choices = [(first, step) for step in steps for first in {max(1, step // 2), step}]
        error, fields = min(fit(goal, period_bits, first, step, count) for first, step in choices)
        if error <= goal.error:
            largest = np.abs(goal.function(np.linspace(goal.low, goal.high, POINTS))).max()
            top = math.floor(math.log2(1.01 * largest)) + 1
            return f"valid: [{goal.low:.2f}, {goal.high:.2f}], top: {top}, {fields}"
    raise ValueError("no series meets the goal")


if __name__ == "__main__":
    print(
        "//! The series of each smooth function, as `fit.py` beside this file prints them.\n\nuse super::series::Table;"
    )
    for name, goal in GOALS.items():
        print(f"\npub(super) const {name}: Table = Table {{ {search(goal)} }};")
