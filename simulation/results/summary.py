"""A run's summary, and how it reads."""

import textwrap
from html import escape
from typing import Any, NamedTuple

FORMAT_VERSION = 1
_HEADINGS = ("", "this run", "generator alone", "best possible")
_LEAST_CALM_S = 10  # in less, no run can show that it has settled

Row = tuple[str, ...]


def remarks_of(figures: dict[str, Any]) -> list[str]:
    """Return the warnings, then the notes, each folded for a terminal."""
    return [
        textwrap.fill(f"{word}: {text}", 88, subsequent_indent="  ", break_on_hyphens=False)
        for word, key in (("Warning", "warnings"), ("Note", "notes"))
        for text in figures[key]
    ]


class Figures(dict[str, Any]):
    """A dict whose keys also work as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"there is no {name!r}: there are {', '.join(self)}") from None


class Rivals(NamedTuple):
    """A figure of a run, beside those of its yardsticks."""

    run: float | None
    alone: float | None
    best: float | None


class Excursion(NamedTuple):
    """The furthest that frequency went one way."""

    name: str  # "dip" or "rise"
    point: str  # "nadir" or "zenith"
    hz: Rivals
    mhz: Rivals  # as distances from nominal

    def rows(self) -> list[Row]:
        """Return a row of frequencies, and one of distances."""
        return [
            (self.point.title(), *(_shown(hz, "{:.3f} Hz") for hz in self.hz)),
            (self.name.title(), *(_shown(mhz, "{:,.1f} mHz") for mhz in self.mhz)),
        ]


def _shown(value: float | None, form: str, missing: str = "n/a") -> str:
    return missing if value is None else form.format(value)


class Summary(Figures):
    """A run's figures of merit, warnings and notes.

    One that an earlier release saved lacks the newer keys, so those are read with `get`.
    """

    def heading(self) -> str:
        """Return one line that says what ran."""
        loads, engine = self["loads"], {"simpy": "SimPy"}.get(self["engine"], self["engine"])
        return (
            f"{self['controller']['name']}, {loads:,} load{'s' * (loads != 1)}, "
            f"{self['duration_s']:,.10g} s, on the {engine} engine"
        )

    def excursions(self) -> list[Excursion]:
        """Return the dip and the rise, led by the one that the imbalance makes the larger."""
        both = []
        for name, point, sign in (("dip", "nadir", -1), ("rise", "zenith", 1)):
            keys = (f"{point}_hz", f"generator_alone_{point}_hz", f"best_{point}_hz")
            hz = Rivals._make(self.get(key) for key in keys)
            mhz = (
                None if f is None else max(0.0, sign * (f - self["nominal_hz"])) * 1e3 for f in hz
            )
            both.append(Excursion(name, point, hz, Rivals._make(mhz)))
        if "generator_alone_zenith_hz" not in self:
            return sorted(both, key=lambda excursion: -(excursion.mhz.run or 0))
        return sorted(both, key=lambda excursion: -(excursion.mhz.alone or 0))

    def had_time_to_settle(self) -> bool:
        """Return whether the imbalance was steady for long enough before the end."""
        return bool(self.get("calm_s", _LEAST_CALM_S) >= _LEAST_CALM_S)

    def rows(self) -> list[Row]:
        """Return the main figures as text: label, this run, generator alone, best possible."""

        def show(key: str, form: str, missing: str = "n/a") -> str:
            return _shown(self.get(key), form, missing)

        larger, smaller = self.excursions()
        rows = larger.rows()
        if (smaller.mhz.alone or 0) > (larger.mhz.alone or 0) / 2:
            rows += smaller.rows()
        else:
            rows += [(smaller.point.title(), _shown(smaller.hz.run, "{:.3f} Hz"), "", "")]
        unsettled = "not settled" if self.had_time_to_settle() else "n/a"
        own = {
            "Share covered": show("share_covered", "{:.1%}", ""),
            "Disutility / optimal": show("disutility_ratio", "{:.3f}"),
            "Allocation ratio": show("allocation_ratio", "{:.3f}"),
            "Movement": show("movement_mw_per_s", "{:,.1f} MW/s"),
            "Final frequency": show("final_hz", "{:.3f} Hz"),
            "Steepest change": show("rocof_hz_per_s", "{:.3f} Hz/s"),
            "Settling time": show("settling_s", "{:,.10g} s", unsettled),
            "Time outside the band": show("time_outside_band_s", "{:,.10g} s"),
            "Frequency response": show("response_mw_per_0_1hz", "{:,.1f} MW/0.1 Hz", ""),
            "Demand shed": show("shed_mw", "{:,.1f} MW") if self["shed_mw"] else "",
            "Spread of the duals": show("dual_spread", "{:.3g}"),
            "Messages sent": show("messages_sent", "{:,}"),
            "Messages lost": show("messages_lost", "{:,}") if self["messages_sent"] else "",
        }
        return rows + [(label, text, "", "") for label, text in own.items() if text]

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in (_HEADINGS, *self.rows())
        )
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in remarks_of(self))
        return f"<p><b>{escape(self.heading())}</b></p><table>{rows}</table>{remarks}"

    def __str__(self) -> str:
        rows = [_HEADINGS, *self.rows()]
        table = [f"{label:<22}{a:>18}{b:>18}{c:>16}".rstrip() for label, a, b, c in rows]
        return "\n\n".join(
            filter(None, [self.heading(), "\n".join(table), "\n".join(remarks_of(self))])
        )
