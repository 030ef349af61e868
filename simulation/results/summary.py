"""A run's summary, and how it reads."""

import textwrap
from html import escape
from typing import Any

FORMAT_VERSION = 1
_HEADINGS = ("", "this run", "generator alone", "best possible")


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


class Summary(Figures):
    """A run's figures of merit, warnings and notes."""

    def heading(self) -> str:
        """Return one line that says what ran."""
        loads, engine = self["loads"], {"simpy": "SimPy"}.get(self["engine"], self["engine"])
        return (
            f"{self['controller']['name']}, {loads:,} load{'s' * (loads != 1)}, "
            f"{self['duration_s']:,.10g} s, on the {engine} engine"
        )

    def rows(self) -> list[tuple[str, str, str, str]]:
        """Return the main figures as text: label, this run, generator alone, best possible."""

        def show(key: str, form: str, missing: str = "n/a") -> str:
            return missing if self[key] is None else form.format(self[key])

        nadirs = ("nadir_hz", "generator_alone_nadir_hz", "best_nadir_hz")
        a, b, c = (show(key, "{:.3f} Hz") for key in nadirs)
        d, e, f = (
            "n/a" if self[key] is None else f"{(self['nominal_hz'] - self[key]) * 1e3:,.1f} mHz"
            for key in nadirs
        )
        rows = [("Nadir", a, b, c), ("Dip", d, e, f)]
        rows += [("Disutility / optimal", show("disutility_ratio", "{:.3f}"), "", "1.000")]
        alone = {
            "Zenith": show("zenith_hz", "{:.3f} Hz"),
            "Final frequency": show("final_hz", "{:.3f} Hz"),
            "Steepest change": show("rocof_hz_per_s", "{:.3f} Hz/s"),
            "Settling time": show("settling_s", "{:,.10g} s", "not settled"),
            "Time outside the band": show("time_outside_band_s", "{:,.10g} s"),
            "Frequency response": show("response_mw_per_0_1hz", "{:,.1f} MW/0.1 Hz", ""),
            "Demand shed": show("shed_mw", "{:,.1f} MW") if self["shed_mw"] else "",
            "Spread of the duals": show("dual_spread", "{:.3g}"),
            "Messages sent": show("messages_sent", "{:,}"),
            "Messages lost": show("messages_lost", "{:,}") if self["messages_sent"] else "",
        }
        return rows + [(label, text, "", "") for label, text in alone.items() if text]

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
