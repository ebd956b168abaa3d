"""What the sections of a config are built from."""

from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from subtsbr_cli.config import values

T = TypeVar("T")
Many = Annotated[tuple[T, ...], BeforeValidator(values.one_or_many)]
Text = Annotated[str, BeforeValidator(values.number_as_text)]
Name = Annotated[str, AfterValidator(values.identifier)]
Whole = Annotated[int, BeforeValidator(values.not_boolean)]
Real = Annotated[float, BeforeValidator(values.not_boolean), Field(allow_inf_nan=False)]
Where = Annotated[str, AfterValidator(values.condition)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
