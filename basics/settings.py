"""The base of every table of settings."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """A table of a scenario. Each field declares its unit, default, meaning and range."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
