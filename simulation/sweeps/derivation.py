"""Makes many scenarios from one, validating each distinct table only once."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

from loadside.basics.errors import InputError
from loadside.scenarios.schema.overrides import override
from loadside.scenarios.schema.scenario import Scenario, around
from loadside.scenarios.schema.tables import plain


class Derivation:
    """Gives what `Scenario.load(base, overrides)` does, from tables that the variants share."""

    def __init__(self, base: Scenario) -> None:
        self._base, self._whole = base, around(vars(base), {})
        self._tables: dict[Hashable, tuple[Any, dict[str, Any]]] = {}

    def scenario(self, overrides: Mapping[str, Any]) -> Scenario:
        """Return the base with some dotted keys set, or raise `InputError`."""
        by_table: dict[str, dict[str, Any]] = defaultdict(dict)
        for key, value in overrides.items():
            by_table[str(key).partition(".")[0].partition("[")[0]][key] = value
        try:
            tables = {name: self._table(name, changes) for name, changes in by_table.items()}
        except InputError:  # whose message may need the other overrides to make sense
            return Scenario.load(self._base, overrides)
        # A scenario has no rule across its tables: those are all in `assemble`.
        return self._whole.model_copy(update=tables)

    def _table(self, name: str, changes: dict[str, Any]) -> Any:
        key = tuple((dotted, _identity(value)) for dotted, value in changes.items())
        if key not in self._tables:
            given = name in self._base.model_fields_set
            alone = {name: plain(getattr(self._base, name))} if given else {}
            others = {other: table for other, table in vars(self._base).items() if other != name}
            table = getattr(around(others, override(alone, changes, Scenario)), name)
            self._tables[key] = table, changes  # the values are kept, so their ids stay their own
        return self._tables[key][0]


def _identity(value: Any) -> object:
    """`true` is not 1 here, since only one of them is a number."""
    return (type(value), value) if isinstance(value, str | int | float) else id(value)
