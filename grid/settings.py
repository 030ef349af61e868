"""The base of every table of settings, and the unit in which time is counted."""

from pydantic import BaseModel, ConfigDict

# Time is an integer count of instants, so that clocks never drift apart by rounding.
INSTANTS_PER_TICK = 1000


class Settings(BaseModel):
    """A table of a scenario. Each field declares its unit, default, meaning and range."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
