"""Anderson acceleration: go on from the mixture of the last few steps that has the least error.

On linear equations it is GMRES with a sliding window. Unlike GMRES, it needs its sums only after
the step's work is done, so that they share an exchange with the halo.
"""

import numpy as np

from tadist._arrays import Floats
from tadist._tuning import TUNING


class History:
    """A worker's part: how the error and the image changed from each step to the next."""

    def __init__(self) -> None:
        self._last_error: Floats | None = None
        self._last_image: Floats | None = None
        self._changes = 0

    def products(self, error: Floats) -> Floats:
        """Of the newest change with each one that is kept, and last with the error itself."""
        before, self._last_error = self._last_error, error
        if before is None:
            self._errors = np.empty((TUNING.mixed_steps, len(error)))
            return np.empty(0)
        change = np.subtract(error, before, out=self._errors[self._changes % len(self._errors)])
        self._changes += 1
        return np.append(self._errors[: self._changes] @ change, change @ error)

    def mixed(self, image: Floats, weights: Floats) -> Floats:
        before, self._last_image = self._last_image, image
        if before is None:
            self._images = np.empty((TUNING.mixed_steps, len(image)))
            return image
        np.subtract(image, before, out=self._images[(self._changes - 1) % len(self._images)])
        mixture = weights @ self._images[: len(weights)]
        return np.subtract(image, mixture, out=mixture)


class Mixer:
    """The coordinator's part: a small least-squares problem."""

    def __init__(self) -> None:
        self._gram = np.zeros((TUNING.mixed_steps,) * 2)
        self._with_error = np.zeros(TUNING.mixed_steps)
        self._changes = 0

    def weights(self, products: Floats) -> Floats:
        """From the sum of the workers' `products`."""
        if not len(products):
            return products
        kept, newest = len(products) - 1, self._changes % len(self._gram)
        gram, with_error = self._gram[:kept, :kept], self._with_error[:kept]
        self._changes += 1
        gram[newest] = gram[:, newest] = products[:-1]
        with_error += products[:-1]
        with_error[newest] = products[-1]
        length = np.sqrt(gram.diagonal())
        cosines = gram / length / length[:, None]
        if not np.isfinite(cosines).all():
            return np.zeros(kept)
        # The ridge keeps changes that are nearly parallel from cancelling to noise.
        return np.linalg.solve(cosines + 1e-13 * np.eye(kept), with_error / length) / length
