"""The settings that every table from a user's file can need."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from loadside.basics.settings import Settings
from loadside.scenarios.readers.files import InputFile


class TableSettings(Settings):
    """What settles a doubt about how a file was saved."""

    file: InputFile
    sheet: str | None = Field(None, description="The workbook's sheet, if that is in doubt.")
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, if it is in doubt what 1,200 or 1.200 means."
    )

    @property
    def source(self) -> InputFile:
        """The file, with what the settings say about it."""
        return replace(self.file, sheet=self.sheet, decimal=self.decimal)
