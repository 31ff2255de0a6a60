"""The steps from another model's figures to ours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]
ALLOWED_ERRORS = 4.0
ALLOWED_SHARE = 0.002  # Our months have their days, and theirs are twelfths of a year.


class Estimate(NamedTuple):
    """By policy, with standard errors."""

    mean: Numbers
    error: Numbers

    @classmethod
    def of(cls, samples: Numbers) -> "Estimate":
        """From independent samples along the last axis."""
        return cls(samples.mean(-1), samples.std(-1, ddof=1) / np.sqrt(samples.shape[-1]))


class Bridge(NamedTuple):
    """One figure for each policy of a book.

    Attributes:
        title: What it is.
        products: That of each policy.
        theirs: The other model's own result.
        steps: The figure after each change to a rebuilt copy of that model. The last has our conventions.
        error: The standard error of the last.
        ours: diffprice's result on the same terms.
        size: That of each policy's figure, of which `ALLOWED_SHARE` may be left over.
        later: Further results of diffprice, each after one more change.
    """

    title: str
    products: Sequence[str]
    theirs: Estimate
    steps: dict[str, Numbers]
    error: Numbers
    ours: Estimate
    size: Numbers
    later: dict[str, Numbers]

    @property
    def rest(self) -> Estimate:
        """What no step explains."""
        return Estimate(self.ours.mean - list(self.steps.values())[-1], np.hypot(self.error, self.ours.error))

    @property
    def agrees(self) -> NDArray[np.bool_]:
        """By policy. False for a NaN too."""
        return np.abs(self.rest.mean) <= ALLOWED_ERRORS * self.rest.error + ALLOWED_SHARE * np.abs(self.size)

    def table(self) -> str:
        """In Markdown, with the mean of each product's policies. Each row adds up to `Ours`."""
        levels = {"Theirs": self.theirs.mean, **self.steps, "Rest": self.ours.mean, **self.later}
        figures = np.array(list(levels.values()))
        columns = np.array([*np.diff(figures, axis=0, prepend=0), figures[-1], self.theirs.error, self.rest.error])
        lines = [["Product", *levels, "Ours", "Their error", "Error of the rest"], ["---", *["--:"] * len(columns)]]
        for product in dict.fromkeys(self.products):
            means = columns[:, np.array(self.products) == product].mean(1)
            lines.append([product, *(f"{round(x):,}" if np.isfinite(x) else "NaN" for x in means)])
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def paired(samples: Numbers) -> Numbers:
    """The means of antithetic pairs, whose partners fill the second half of the last axis."""
    first, second = np.split(samples, 2, -1)
    return (first + second) / 2
