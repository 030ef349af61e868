"""What the fleet as a whole delivers: its energy, its peaks, and its slope against frequency."""

from loadside.engines.recorder import Block

_STILL_HZ = 1e-6


class Delivery:
    """Sums the fleet's relief over every tick."""

    def __init__(self, step_s: float) -> None:
        self._step_h = step_s / 3600
        self._given_mw_ticks = self._taken_mw_ticks = 0.0
        self._most_mw = self._least_mw = self._last_mw = 0.0

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        relief_mw = block.traces["relief_mw"]
        self._given_mw_ticks += float(relief_mw.clip(min=0).sum())
        self._taken_mw_ticks -= float(relief_mw.clip(max=0).sum())
        self._most_mw = max(self._most_mw, float(relief_mw.max()))
        self._least_mw = min(self._least_mw, float(relief_mw.min()))
        self._last_mw = relief_mw.item(-1)

    def figures(self) -> dict[str, float]:
        """Return the summary's keys. Relief holds for a tick, so the last has no energy."""
        return {
            "relief_mwh": (self._given_mw_ticks - max(self._last_mw, 0)) * self._step_h,
            "extra_demand_mwh": (self._taken_mw_ticks + min(self._last_mw, 0)) * self._step_h,
            "peak_relief_mw": self._most_mw,
            "peak_extra_demand_mw": abs(self._least_mw),
        }


class Slope:
    """The least-squares line of relief against the fall in frequency, through every tick."""

    def __init__(self, start_hz: float) -> None:
        self._start_hz = start_hz  # falls are taken from here, so that the sums do not cancel
        self._ticks = 0
        self._fall = self._relief = self._fall_squared = self._product = 0.0

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        fall_hz, relief_mw = (
            self._start_hz - block.traces["frequency_hz"],
            block.traces["relief_mw"],
        )
        self._ticks += len(fall_hz)
        self._fall += float(fall_hz.sum())
        self._relief += float(relief_mw.sum())
        self._fall_squared += float(fall_hz @ fall_hz)
        self._product += float(fall_hz @ relief_mw)

    def mw_per_hz(self) -> float | None:
        """Return the slope, or None if frequency stood still."""
        spread = self._fall_squared - self._fall**2 / self._ticks
        if spread <= self._ticks * _STILL_HZ**2:
            return None
        return (self._product - self._fall * self._relief / self._ticks) / spread
