"""A chapter's parameters, checked before any work is done."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import NoneType
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, get_args, get_origin

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from papers.errors import InputError, unknown
from papers.lab.markdown import one_line

_read: ContextVar[set[str] | None] = ContextVar("read", default=None)


@contextmanager
def parameters_read() -> Iterator[set[str]]:
    """Collect the names that the block reads from any settings, in place of an outer block."""
    names: set[str] = set()
    before = _read.set(names)
    try:
        yield names
    finally:
        _read.reset(before)


def note_read(*names: str) -> None:
    if (noted := _read.get()) is not None:
        noted.update(names)


class ChapterSettings(BaseModel):
    """Base of each chapter's ``Settings``, whose defaults are the paper's values.

    A subclass names its ``chapter``, and adds pydantic fields with a description each. A
    default that depends on earlier fields is a ``default_factory``, which None asks for.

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
    # The largest count of any experiment. So many trials, or more, only sharpen a verdict.
    most_trials: ClassVar[int] = 0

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
        following = [name for name, field in cls.model_fields.items() if field.default_factory]
        unset = [name for name in following if str(values.get(name)) in ("None", "null")]
        try:
            return cls(**{name: value for name, value in values.items() if name not in unset})
        except ValidationError as error:
            fault = error.errors()[0]
            cause = " ".join(fault["msg"].removeprefix("Value error, ").split())
            cause = re.sub(r"\d[\d.]{12,}", lambda number: f"{float(number[0]):g}", cause)
            if fault["loc"]:
                name = str(fault["loc"][0])
                given = one_line(repr(values.get(name, fault["input"])))[:200]
                cause = f"parameter {name} = {given}: {cause[0].lower()}{cause[1:]}"
            raise InputError(cause) from None

    def changed(self, *among: str) -> list[str]:
        """Return the parameters, of all or ``among`` these, that do not have the book's values."""
        with parameters_read():
            book = dict(self.checked({}))
        return [name for name in among or book if getattr(self, name) != book[name]]

    # A sweep computes anew only what has read a swept parameter.
    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            note_read(*(type(self).model_fields if name == "__dict__" else [name]))
            return super().__getattribute__(name)

    def __getstate__(self) -> dict[Any, Any]:
        with parameters_read():  # The worker that gets the settings tells what it reads.
            return super().__getstate__()

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[str(info.field_name)].annotation
        is_list = any(map(_is_tuple, get_args(kind) if NoneType in get_args(kind) else [kind]))
        # papermill hands over `false`, `None` and `[1, 2]` as text.
        if isinstance(value, str) and (is_list or str not in (kind, *get_args(kind))):
            value = _parse(value, is_list)
        if value is None:
            return None
        if is_list and not isinstance(value, list | tuple | range):
            value = value.tolist() if hasattr(value, "tolist") else [value]
        items = value if is_list else [value]
        if bool not in (kind, *get_args(kind)) and any(isinstance(i, bool) for i in items):
            raise ValueError("true and false are not accepted here")
        if is_list and len(value) == 0:
            raise ValueError("the list is empty")
        return value


def _is_tuple(kind: Any) -> bool:
    return get_origin(get_args(kind)[0] if get_origin(kind) is Annotated else kind) is tuple


def _parse(text: str, is_list: bool) -> Any:
    if text.strip() in ("None", "null"):
        return None
    if is_list:
        text = f"[{text.strip().removeprefix('[').removesuffix(']')}]"
    try:
        value = yaml.safe_load(text)
    except yaml.YAMLError:
        raise ValueError("not a number, boolean or list") from None
    if value is None:
        raise ValueError("the value is empty")
    return value
