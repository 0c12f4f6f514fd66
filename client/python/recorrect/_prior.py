"""Trains the regulariser `learned`. docs/method.md has the energy and the file's layout."""

import os
import struct
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recorrect._examples import Example, draw_example, load_images
from recorrect._experts import Field, Floats, Patch

_SIDE = 5
_EXPERTS = 15
_GROUP = 2
_BATCH = 6
# The lambda, over the contrast, at which an expert has its stated weight and scale.
_USUAL_LAMBDA = 0.003
_USUAL_FLATNESS = 0.5

Doubles = NDArray[np.float64]


def _basis() -> Doubles:
    """The cosines without the constant, each divided by its typical size in an image."""
    waves = np.cos(np.pi * np.outer(range(_SIDE), np.arange(_SIDE) + 0.5) / _SIDE)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    pairs = sorted(np.ndindex(_SIDE, _SIDE), key=lambda pair: np.hypot(*pair))[1:]
    sizes = [2 * np.hypot(i, j) ** 1.2 for i, j in pairs]
    cosines = np.array([np.outer(waves[i], waves[j]) for i, j in pairs])
    return np.asarray(cosines * np.c_[sizes][..., None])


@dataclass
class _Bank:
    """What is trained. For r = lambda / (contrast * _USUAL_LAMBDA) and f = the blur's flatness /
    _USUAL_FLATNESS, an expert's weight is lambda times exp(a) r^b f^c. Its filters are multiplied
    by a second such law."""

    mixtures: Doubles
    """Of the basis: for brightness and, in colour, for its differences; by member and expert."""
    laws: Doubles
    """For the weight and for the filters: the rows a, b and c, by expert."""

    def filters(self) -> Doubles:
        sizes = np.exp(self.laws[1, 0])[:, None, None]
        return np.asarray(np.tensordot(self.mixtures, _basis(), 1) * sizes)

    def packed(self) -> bytes:
        counts = struct.pack("<4I", 2 * len(self.mixtures) - 1, _EXPERTS, _GROUP, _SIDE)
        laws = np.c_[np.exp(self.laws[0, 0]), self.laws[0, 1:].T, self.laws[1, 1:].T]
        # The file's filters convolve, and a Field's correlate.
        filters = self.filters().transpose(0, 2, 1, 3, 4)[..., ::-1, ::-1]
        return counts + b"".join(part.astype("<f4").tobytes() for part in (laws, filters))


def _gradient(bank: _Bank, example: Example, misjudged: float) -> tuple[float, list[Doubles]]:
    """The gain over the data in decibels, and the gradient of the error's logarithm, at `misjudged`
    times the lambda that the engine would guess."""
    kinds = [0, 1, 1][: len(example.truth)]
    gains = np.abs(example.transfer)
    bandwidth = float(np.mean(gains**2))
    lambda_ = misjudged * 0.58 * example.noise**1.44 * bandwidth**0.35
    flatness = float(np.mean(gains)) / np.sqrt(bandwidth)
    logarithms = np.log([np.e, lambda_ / _USUAL_LAMBDA, flatness / _USUAL_FLATNESS])
    weights, scales = np.exp(logarithms @ bank.laws) * [[lambda_], [1]]
    filters = (np.tensordot(bank.mixtures, _basis(), 1) * scales[:, None, None])[kinds]
    field = Field(filters.astype(np.float32), weights.astype(np.float32))
    patch = Patch(field, example.transfer, example.data)
    patch.minimise(rounds=50)

    # The patch wraps round, so its rim is unlike any image.
    inner = np.zeros_like(example.truth)
    inner[:, 3:-3, 3:-3] = 1
    error = inner * (patch.x - example.truth)
    squares = float(np.vdot(error, error))
    pull = np.asarray(error / (squares + 2e-3 * error.size), np.float32)
    slope = patch.differentiate(pull, rounds=12)
    by_scale = np.einsum("cgkij,cgkij->k", slope.filters, filters)
    by_filter = np.tensordot(slope.filters, _basis(), ((3, 4), (1, 2))) * scales[:, None]
    by_mixture = np.add.reduceat(by_filter, sorted(set(kinds)))
    by_law = np.array([np.outer(logarithms, each) for each in (slope.weights, by_scale)])
    before = float(np.sum((inner * (example.data - example.truth)) ** 2))
    return 10 * np.log10(before / squares), [by_mixture, by_law]


def _descend(
    bank: _Bank,
    images: Sequence[Floats],
    steps: int,
    random: np.random.Generator,
    progress: Callable[[float], object],
) -> None:
    """Adam, on batches in which no example counts for more than twice a typical one."""
    channels = 2 * len(bank.mixtures) - 1
    parameters = [bank.mixtures, bank.laws]
    rates = [np.array(0.04), np.array([[0.04], [0.008], [0.015]])]
    means = [np.zeros_like(each) for each in parameters]
    variances = [np.zeros_like(each) for each in parameters]
    for step in range(1, steps + 1):
        # Or the prior would be at its best just beside the lambda at which it lets noise in.
        batch = [
            _gradient(bank, draw_example(random, images, channels), misjudged)
            for misjudged in random.lognormal(0, 0.12, _BATCH)
        ]
        sizes = np.array([np.linalg.norm(gradients[0]) + 1e-30 for _, gradients in batch])
        shares = np.minimum(2 * np.median(sizes) / sizes, 1)
        pace = min(step / 10, 1) * (1 - step / (steps + 1)) * min(np.sqrt(200 / steps), 1)
        for i, values in enumerate(parameters):
            gradient = np.tensordot(shares, [gradients[i] for _, gradients in batch], 1)
            means[i] += (gradient - means[i]) * max(0.2, 1 / step)
            variances[i] += (gradient**2 - variances[i]) * max(0.02, 1 / step)
            values -= pace * rates[i] * means[i] / (np.sqrt(variances[i]) + 1e-12)
        progress(float(np.mean([gain for gain, _ in batch])))


def _first_bank(random: np.random.Generator) -> _Bank:
    count = _SIDE**2 - 1
    mixtures = 0.1 * random.normal(size=(1, _GROUP, _EXPERTS, count))
    for index in range(_GROUP * _EXPERTS):
        mixtures[0, index % _GROUP, index // _GROUP, index % count] += 1
    laws = np.linspace([[-4, 0.1, 0], [1.3, 0, 0]], [[-4, 0.15, 0], [0, -0.1, 0]], _EXPERTS, axis=2)
    return _Bank(mixtures, laws)


def _coloured(grey: _Bank) -> _Bank:
    """Where the colour bank starts: a grey image costs what its three channels would."""
    laws = grey.laws.copy()
    laws[:, 0] += [[np.log(2)], [-np.log(3) / 2]]
    return _Bank(np.concatenate([grey.mixtures, 2.5 * grey.mixtures]), laws)


def _file(banks: Sequence[_Bank]) -> bytes:
    body = b"RCRPRIOR" + struct.pack("<2I", 1, len(banks)) + b"".join(b.packed() for b in banks)
    return body + struct.pack("<I", zlib.crc32(body))


def train_prior(
    images: str | os.PathLike[str] | Iterable[ArrayLike],
    output: str | os.PathLike[str],
    *,
    steps: int = 200,
    seed: int = 0,
    progress: Callable[[float], object] = lambda gain: None,
) -> None:
    """Trains a regulariser on clean images, for `regularizer="learned:file=OUTPUT"`.

    It learns to undo many blurs at many noise levels, so one prior serves any model.

    Args:
        images: A folder, or arrays: H x W or H x W x 3, of any scale and at least 64 pixels a side.
            Files other than .npy need Pillow. Colour images also give a prior for colour.
        output: The file to write.
        steps: For grey. Colour takes as many again.
        seed: The same images and seed give the same prior on one machine.
        progress: Called after each step with its examples' mean gain in decibels.
    """
    if steps < 1:
        raise ValueError(f"steps is {steps}, but must be at least 1")
    if Path(output).is_dir() or not os.access(Path(output).parent, os.W_OK):
        raise ValueError(f"{output} cannot be written. Name a file in a folder that exists.")
    loaded = load_images(images)
    random = np.random.default_rng(seed)
    banks = [_first_bank(random)]
    _descend(banks[0], loaded, steps, random, progress)
    if in_colour := [image for image in loaded if image.shape[2] == 3]:
        banks.append(_coloured(banks[0]))
        _descend(banks[1], in_colour, steps, random, progress)
    Path(output).write_bytes(_file(banks))
