"""What assembly has to say of a scenario, short of refusing it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Remarks:
    """Notes say what was assumed or done with the input. Warnings are reasons to distrust a run."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
