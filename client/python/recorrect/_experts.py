"""A field of experts on a small periodic patch: its minimiser, and how that moves with the field.

For data y and a blur B, the energy of a patch x of unit contrast is

    E(x) = |B x - y|^2 / 2 + sum over experts k and pixels of  w_k log(1 + |F_k x|^2),

where F_k x gathers the responses of the expert's filters in every channel.

The patch is wound as a helix: each row's end meets the next row's start. A filter is then a few
shifts of one long line, and a transform has one dimension, which NumPy does several times faster.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Field:
    filters: Floats
    """Channels x filters of each expert x experts x side x side."""
    weights: Floats


def _windows(x: Floats, side: int) -> Floats:
    """Channels x taps x pixels."""
    channels, height, width = x.shape
    line, reach = x.reshape(channels, -1), side // 2 * (width + 1)
    padded = np.concatenate([line[:, -reach:], line, line[:, :reach]], axis=1)
    strides = (padded.strides[0], width * x.itemsize, x.itemsize, x.itemsize)
    windows = as_strided(padded, (channels, side, side, height * width), strides)
    return windows.reshape(channels, side * side, -1)


def _gathered(windows: Floats, side: int, shape: tuple[int, ...]) -> Floats:
    """The transpose of `_windows`."""
    channels, height, width = shape
    reach = side // 2 * (width + 1)
    padded = np.zeros((channels, height * width + 2 * reach), np.float32)
    for tap in range(side * side):
        start = tap // side * width + tap % side
        padded[:, start : start + height * width] += windows[:, tap]
    padded[:, reach : 2 * reach] += padded[:, -reach:]
    padded[:, -2 * reach : -reach] += padded[:, :reach]
    return padded[:, reach:-reach].reshape(shape)


def transfer_of(kernels: NDArray[np.floating], shape: tuple[int, ...]) -> NDArray[np.complex64]:
    """The transfer functions, on a patch of this height and width, of kernels with a centre."""
    height, width = kernels.shape[-2:]
    padding = [(0, 0)] * (kernels.ndim - 2) + [(0, shape[0] - height), (0, shape[1] - width)]
    lines = np.pad(kernels, padding).reshape(*kernels.shape[:-2], -1)
    centred = np.roll(lines, -(height // 2 * shape[1] + width // 2), axis=-1)
    return np.asarray(np.fft.rfft(centred), np.complex64)


def filtered(transfer: NDArray[np.inexact], x: Floats) -> Floats:
    spectrum = transfer * np.fft.rfft(x.reshape(len(x), -1))
    return np.asarray(np.fft.irfft(spectrum, x[0].size), np.float32).reshape(x.shape)


def _paired(a: Floats, b: Floats) -> Floats:
    """For each expert and pixel, the inner product of two sets of responses."""
    products: Floats = np.einsum("cgkp,cgkp->kp", a, b)
    return products


class Patch:
    """One restoration. `transfer` is the blur's, from `transfer_of`."""

    def __init__(self, field: Field, transfer: NDArray[np.complex64], data: Floats) -> None:
        self._field = field
        self._side = field.filters.shape[-1]
        self._matrix = field.filters.reshape(len(data), -1, self._side**2)
        self._gain = np.abs(transfer) ** 2
        self._target = filtered(transfer.conj(), data)
        self._powers = (np.abs(transfer_of(field.filters, data.shape[1:])) ** 2).sum(axis=1)
        self.x = data.copy()
        self._responses = self._respond(self.x)
        self._measure()

    def _respond(self, x: Floats) -> Floats:
        responses: Floats = self._matrix @ _windows(x, self._side)
        return responses.reshape(*self._field.filters.shape[:3], -1)

    def _pull_back(self, responses: Floats) -> Floats:
        flat = responses.reshape(*self._matrix.shape[:2], -1)
        return _gathered(self._matrix.swapaxes(1, 2) @ flat, self._side, self.x.shape)

    def _measure(self) -> None:
        """The curvature of the parabola that lies above each potential and touches it."""
        self._inverse = np.reciprocal(1 + _paired(self._responses, self._responses))
        self._stiffness = np.asarray(2 * self._field.weights[:, None] * self._inverse, np.float32)

    def _preconditioner(self) -> Floats:
        mean = self._stiffness.mean(axis=1) @ self._powers
        return np.asarray(1 / (self._gain + 0.6 * mean + 1e-6), np.float32)

    def minimise(self, rounds: int) -> None:
        """Conjugate gradients, with each step that of the parabolas, which always descends."""
        misfit = filtered(self._gain, self.x) - self._target
        direction = last = np.zeros_like(self.x)
        last_size = 1.0
        for index in range(rounds):
            if index % 8 == 0:
                preconditioner = self._preconditioner()
            gradient = misfit + self._pull_back(self._stiffness * self._responses)
            downhill = -filtered(preconditioner, gradient)
            size = -float(np.vdot(gradient, downhill)) + 1e-30
            direction = (
                downhill + max(0, size + float(np.vdot(last, downhill))) / last_size * direction
            )
            last, last_size = gradient, size
            moved, blurred = self._respond(direction), filtered(self._gain, direction)
            curvature = np.vdot(direction, blurred) + np.vdot(
                self._stiffness, _paired(moved, moved)
            )
            step = -1.3 * float(np.vdot(gradient, direction)) / (float(curvature) + 1e-30)
            self.x += step * direction
            misfit += step * blurred
            moved *= step
            self._responses += moved
            self._measure()

    def _bend(self, moved: Floats) -> tuple[Floats, Floats]:
        """The potentials' Hessian times a change of the responses; and their pairing with it."""
        paired = _paired(self._responses, moved)
        bent = np.asarray(moved - 2 * paired * self._inverse * self._responses, np.float32)
        bent *= self._stiffness
        return bent, paired

    def _adjoint(self, slope: Floats, rounds: int) -> Floats:
        """The Hessian's inverse times `slope`, as far as its curvature is positive."""
        preconditioner = self._preconditioner()
        solution, direction, rest = np.zeros_like(slope), np.zeros_like(slope), slope.copy()
        last_size = 1.0
        for _ in range(rounds):
            eased = filtered(preconditioner, rest)
            size = float(np.vdot(rest, eased))
            direction = eased + size / last_size * direction
            product = filtered(self._gain, direction)
            product += self._pull_back(self._bend(self._respond(direction))[0])
            curvature = float(np.vdot(direction, product))
            if curvature <= 0.05 * size:
                break
            solution += size / curvature * direction
            rest -= size / curvature * product
            last_size = size
        return solution

    def differentiate(self, slope: Floats, rounds: int) -> Field:
        """The gradient, by the filters and the weights' logarithms, of a loss with this `slope`.

        At a minimiser that is minus the derivative of <p, grad E>, for p = Hessian^-1 slope.
        """
        adjoint = self._adjoint(slope, rounds)
        bent, paired = self._bend(self._respond(adjoint))
        by_filter = sum(
            responses.reshape(*self._matrix.shape[:2], -1) @ _windows(x, self._side).swapaxes(1, 2)
            for responses, x in ((bent, self.x), (self._stiffness * self._responses, adjoint))
        )
        by_weight = np.einsum("kp,kp->k", self._stiffness, paired)
        return Field(-np.reshape(by_filter, self._field.filters.shape), -by_weight)
