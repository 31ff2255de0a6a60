"""What a fit returns, and what it says when it fails."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.errors import FitError, InputError
from diffprice.numerics.trees import is_traced, pytree

Parameters = TypeVar("Parameters")


class Status(enum.IntEnum):
    """How a fit ended. With any status but `CONVERGED`, its parameters must not be used."""

    CONVERGED = 0
    """At an optimum."""
    BAD_DATA = 1
    """The data are not finite, impossible, or look mislabelled."""
    NOT_CONVERGED = 2
    """The search stalled or ran out of steps."""
    UNIDENTIFIED = 3
    """Other parameters fit just as well."""
    OUT_OF_REACH = 4
    """No admissible parameters come near the data."""


@pytree
@dataclass(frozen=True, kw_only=True)
class Fit(Generic[Parameters]):
    """An optimum with its diagnostics. `parameters`, `residuals` and `squared_error` are differentiable by the data.

    Attributes:
        parameters: The optimum.
        residuals: Model less data, before weighting. They are 0 where the weight is.
        squared_error: The weighted sum of their squares.
        standard_errors: In the shape of `parameters`, or None where the residuals are not sampling noise. One is 0
            for a parameter that was held fixed, and infinite for one on a bound or with no spare observations.
        at_bound: In the shape of `parameters`: which of the free ones ended on a bound.
        status: A `Status`, as an integer.
        iterations: How often the residuals were linearised.
    """

    parameters: Parameters
    residuals: Array
    squared_error: Array
    standard_errors: Parameters | None
    at_bound: Parameters
    status: Array
    iterations: Array

    @property
    def converged(self) -> Array:
        """Whether the parameters can be used."""
        return self.status == Status.CONVERGED.value


_CAUSES = {
    Status.BAD_DATA: "The residuals or their derivatives are not finite at the start. Check the data and the start.",
    Status.NOT_CONVERGED: "The search found no optimum. Look for outliers in the data, or fit fewer parameters.",
    Status.UNIDENTIFIED: "The data do not tell the parameters apart. Add data, or fix a parameter.",
    Status.OUT_OF_REACH: "No admissible parameters come near the data. Check their units.",
}


def overrule(status: Array, condition: Array, new: Status) -> Array:
    """The status, or the `new` one where the condition holds and the data are not already known to be bad."""
    return jnp.where(condition & (status != Status.BAD_DATA.value), new.value, status)


def raise_on_failure(fit: Fit[Any], causes: Mapping[Status, str]) -> None:
    """Raise `FitError` for a failed fit that is not traced, with the caller's words for its status if there are any."""
    if not is_traced(fit.status) and (status := Status(int(fit.status))):
        raise FitError(causes.get(status, _CAUSES[status]))


def or_nan(fit: Fit[Parameters]) -> Parameters:
    """The parameters. Those of a traced fit are NaN if it failed, since it could not raise."""
    if not is_traced(fit.status):
        return fit.parameters
    return jax.tree.map(lambda leaf: leaf * jnp.where(fit.converged, 1.0, jnp.nan), fit.parameters)


def require_derivative(gradient: Parameters) -> Parameters:
    """A gradient through a fit, unless it is not finite."""
    if not is_traced(gradient) and not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient)):
        raise InputError("The fit has no finite derivative by the quotes. Fit fewer parameters.")
    return gradient
