"""Time as a table's rows give it, and what a user may say about how to read it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from loadside.basics.arrays import Floats
from loadside.scenarios.readers.tables.cells import Indices


class ClockOptions(NamedTuple):
    """What settles a doubt about time. Recordings and series have a key for each."""

    time_column: str | int | None = None
    day_first: bool | None = None
    timezone: str | None = None
    interval_s: float | None = None


@dataclass(frozen=True, eq=False)
class Clock:
    """Each row's time as written, in microseconds: since 1970 if dated, else since some zero.

    `offset` is how far the clock is ahead of UTC, and `wraps_after` the period of one that starts
    again, as at midnight. `form` says how plain numbers were read. If they count from a zero of
    their own, `seconds` has them unrounded.
    """

    reading: Indices
    headings: list[str]
    dated: bool = False
    offset: Indices | None = None
    wraps_after: int | None = None
    form: str = ""
    seconds: Floats | None = None
    warnings: list[str] = field(default_factory=list)

    def uses(self) -> dict[str, str]:
        """Say what each of its headings was read as, for an account."""
        return dict.fromkeys(self.headings, f"time ({self.form})" if self.form else "time")
