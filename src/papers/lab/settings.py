"""A chapter's parameters, checked before any work is done."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, get_args, get_origin

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from papers.errors import InputError, unknown


class ChapterSettings(BaseModel):
    """Base of each chapter's ``Settings``, whose defaults are the paper's values.

    A subclass names its ``chapter``, and adds pydantic fields with a description each.

    Parameters
    ----------
    seed : int
        The seed of every random draw.
    trials : int, optional
        The trials of every experiment; None gives each its own count.

    Examples
    --------
    >>> from papers.lab.settings import ChapterSettings
    >>> class Settings(ChapterSettings):
    ...     chapter = "coins"
    ...     biases: tuple[float, ...] = (0.5,)
    >>> Settings.checked({"biases": "[0.1, 0.9]"}).biases
    (0.1, 0.9)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    chapter: ClassVar[str]

    seed: int = Field(0, ge=0, description="seed of every random draw")
    trials: int | None = Field(
        None, ge=1, description="trials of every experiment; None gives each its own count"
    )

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """Return the settings with ``values`` in place of the defaults, or raise in one line."""
        for name in values:
            if name not in cls.model_fields:
                raise InputError(unknown("parameter", name, list(cls.model_fields)))
        try:
            return cls(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = " ".join(fault["msg"].removeprefix("Value error, ").split())
            if fault["loc"]:
                name = str(fault["loc"][0])
                given = values.get(name, cls.model_fields[name].default)
                cause = f"parameter {name} = {given!r}: {cause[0].lower()}{cause[1:]}"
            raise InputError(cause) from None

    def changed(self) -> list[str]:
        """Return the names of the parameters that are not at their defaults."""
        fields = type(self).model_fields
        return [name for name, field in fields.items() if getattr(self, name) != field.default]

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[str(info.field_name)].annotation
        is_list = get_origin(kind) is tuple
        # papermill hands over `false`, `None` and `[1, 2]` as text.
        if isinstance(value, str) and (is_list or str not in (kind, *get_args(kind))):
            value = _parse(value, is_list)
        if is_list and not isinstance(value, list | tuple | range):
            value = value.tolist() if hasattr(value, "tolist") else [value]
        items = value if is_list else [value]
        if bool not in (kind, *get_args(kind)) and any(isinstance(i, bool) for i in items):
            raise ValueError("true and false are not accepted here")
        if is_list and len(value) == 0:
            raise ValueError("the list is empty")
        return value


def _parse(text: str, is_list: bool) -> Any:
    if text.strip() == "None":
        return None
    if is_list:
        text = f"[{text.strip().removeprefix('[').removesuffix(']')}]"
    try:
        value = yaml.safe_load(text)
    except yaml.YAMLError:
        raise ValueError("not a number, boolean or list") from None
    if value is None and text.strip() != "null":
        raise ValueError("the value is empty")
    return value
