"""The config's keys that say where the data are and how they are written."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from subtsbr_cli.config import values
from subtsbr_cli.config.values import Many, Name, Real, Section, Text, Where, Whole
from subtsbr_cli.limits import MAX_POINTS, MAX_STEP, MIN_POINTS

ColumnKey = Annotated[str | int, PlainValidator(values.column)]
"""A header, or a position counted from 1."""
Columns = dict[Name, Annotated[str | int | tuple[str | int, ...], PlainValidator(values.columns)]]
"""The type of `variables.columns`."""


class Data(Section):
    path: Many[Text] = ()
    run: Many[ColumnKey] = ()
    split_restarts: bool = False
    where: Where | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: str | None = None
    encoding: Text | None = None
    skip_rows: Annotated[Whole, Field(ge=0)] | None = None
    header: Annotated[bool, BeforeValidator(values.header_flag)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    summer_time: bool | None = None
    sheet: Many[ColumnKey] | None = None
    step: Annotated[Real, Field(gt=0, le=MAX_STEP)] | None = None
    across: Name | None = None
    axes: Many[Text] | None = None
    max_points: Annotated[Whole, Field(ge=MIN_POINTS)] = MAX_POINTS
