"""What every table of a TOML file shares."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of a TOML file, with no unknown keys."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)
