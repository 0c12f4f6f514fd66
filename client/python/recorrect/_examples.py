"""Examples to train a prior on: patches of clean images, blurred and noisy in many ways."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recorrect._experts import Floats, filtered, transfer_of

PATCH = 64
_SUFFIXES = (".bmp", ".jpeg", ".jpg", ".npy", ".png", ".tif", ".tiff", ".webp")
# Brightness and two differences of colour. It is orthonormal, so noise stays white.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True)
class Example:
    """In units of the image's contrast. Colour is in opponent channels."""

    truth: Floats
    data: Floats
    transfer: NDArray[np.complex64]
    noise: float


def _read(path: Path) -> ArrayLike:
    if path.suffix.lower() == ".npy":
        return np.asarray(np.load(path, allow_pickle=False))
    try:
        from PIL import Image
    except ImportError as error:
        raise ImportError(f"reading {path} needs Pillow: pip install pillow") from error
    with Image.open(path) as image:
        plain = image.mode in ("L", "I", "F") or image.mode.startswith("I;16")
        return np.asarray(image if plain else image.convert("RGB"))


def _checked(image: ArrayLike, name: str) -> Floats:
    """Height x width x 1 or 3."""
    array = np.asarray(image)
    if array.dtype.kind not in "biuf" or array.shape[2:] not in [(), (1,), (3,), (4,)]:
        raise ValueError(f"{name} must be a grey or colour image: H x W, or H x W x 3")
    if array.ndim < 2 or min(array.shape[:2]) < PATCH:
        raise ValueError(f"{name} has shape {array.shape}, but needs {PATCH} pixels a side")
    pixels = np.atleast_3d(array)[..., :3].astype(np.float32)
    if not np.isfinite(pixels).all() or (pixels == pixels[0, 0]).all():
        raise ValueError(f"{name} is blank, or has NaN or infinite samples. Leave it out.")
    return pixels[..., :1] if (pixels == pixels[..., :1]).all() else pixels


def load_images(images: str | os.PathLike[str] | Iterable[ArrayLike]) -> list[Floats]:
    if isinstance(images, str | os.PathLike):
        files = sorted(Path(images).iterdir())
        chosen = [f for f in files if f.suffix.lower() in _SUFFIXES and not f.name.startswith(".")]
        loaded = [_checked(_read(file), str(file)) for file in chosen]
    else:
        loaded = [_checked(image, f"image {index}") for index, image in enumerate(images)]
    if not loaded:
        raise ValueError(f"there are no images to train on. Files may be {', '.join(_SUFFIXES)}.")
    return loaded


def _shake(random: np.random.Generator) -> NDArray[np.complex128]:
    """The transfer function of a smooth random path."""
    speed = np.cumsum(random.normal(size=(24, 2)), axis=0) + 2 * random.normal(size=2)
    path = np.cumsum(speed, axis=0)
    path = (path - path.mean(axis=0)) * random.uniform(3, 20) / np.ptp(path, axis=0).max()
    steps = np.linspace(0, len(path) - 1, 60)
    down, across = (
        np.exp(-2j * np.pi * np.outer(frequencies, np.interp(steps, range(len(path)), places)))
        for frequencies, places in zip(
            (np.fft.fftfreq(PATCH), np.fft.rfftfreq(PATCH)), path.T, strict=True
        )
    )
    return np.asarray(down @ across.T / len(steps))


def _blur(random: np.random.Generator) -> NDArray[np.complex64]:
    """A Gaussian, a lens out of focus, or a shaken camera."""
    squared = np.fft.fftfreq(PATCH)[:, None] ** 2 + np.fft.rfftfreq(PATCH) ** 2
    kind, sigma, transfer = random.uniform(), random.uniform(0.3, 0.6), np.ones(1, complex)
    if kind < 0.4:
        sigma = np.exp(random.uniform(np.log(0.4), np.log(3.5)))
    elif kind < 0.5:
        places = np.fft.fftfreq(PATCH, 1 / PATCH)
        disc = np.clip(random.uniform(2, 6) - np.hypot(places[:, None], places), 0, 1)
        transfer = np.fft.rfft2(disc / disc.sum())
    else:
        transfer = _shake(random)
    kernel = np.fft.irfft2(transfer * np.exp(-2 * np.pi**2 * sigma**2 * squared))
    return transfer_of(np.fft.fftshift(kernel), kernel.shape)


def _crop(random: np.random.Generator, image: Floats, side: int) -> Floats:
    top, left = (random.integers(max(length - side, 0) + 1) for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def _view(random: np.random.Generator, image: Floats, channels: int) -> Floats:
    """A part of the image: smaller, turned, and in other colours."""
    factor = random.integers(1, min(3, min(image.shape[:2]) // (2 * PATCH) or 1) + 1)
    view = _crop(random, image, 3 * PATCH * int(factor))
    height, width = (length // factor * factor for length in view.shape[:2])
    shrunk = sum(view[i:height:factor, j:width:factor] for i, j in np.ndindex(factor, factor))
    view = np.rot90(np.asarray(shrunk), int(random.integers(4)))[:: random.choice([-1, 1])]
    if channels == 1:
        return np.asarray(view.mean(axis=2, keepdims=True))
    mixed = view[..., random.permutation(3)] @ _OPPONENT.T
    mixed[..., 1:] *= np.exp(random.uniform(0, 1.2))
    return np.asarray(mixed, np.float32)


def draw_example(random: np.random.Generator, images: Sequence[Floats], channels: int) -> Example:
    while True:
        view = _view(random, images[int(random.integers(len(images)))], channels)
        contrast = np.sqrt(view.var(axis=(0, 1), dtype=float).mean())
        if contrast > 1e-5 * np.abs(view).max():
            break
    # Most of an image's error lies in its busy parts.
    crops = [_crop(random, view, PATCH) for _ in range(2)]
    patch = max(crops, key=lambda crop: float(crop.var(axis=(0, 1)).sum()))
    truth = np.moveaxis((patch - patch.mean(axis=(0, 1))) / contrast, 2, 0).astype(np.float32)
    transfer = _blur(random)
    noise = float(np.exp(random.uniform(np.log(0.015), np.log(0.25))))
    data = filtered(transfer, truth) + random.normal(0, noise, truth.shape)
    return Example(truth, data.astype(np.float32), transfer, noise)
