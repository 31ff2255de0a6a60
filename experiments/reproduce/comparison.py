"""One published value beside ours."""

from typing import NamedTuple


class Comparison(NamedTuple):
    """`tolerance` is absolute."""

    case: str
    published: float
    ours: float
    tolerance: float

    @property
    def agrees(self) -> bool:
        """False for a NaN too."""
        return abs(self.ours - self.published) <= self.tolerance
