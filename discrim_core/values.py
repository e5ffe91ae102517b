"""The kinds of value that keys take, and how text as people type it becomes each of them."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from .errors import quoted
from .labels import label_text

_SWITCH = {"yes": "yes", "true": "yes", "on": "yes", "no": "no", "false": "no", "off": "no"}


def as_word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _pool(value: Any) -> Any:
    return _SWITCH.get(as_word(str(value)), as_word(value))


def _ends_as_words(pool: Any) -> Any:
    return {0: "no", 1: "yes"}.get(pool, pool)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | dict) else value


def _no_switch(value: Any) -> Any:
    return str(value) if isinstance(value, bool) else value  # or True would pass for 1


def _off_or_name(value: Any) -> Any:
    return False if as_word(value) == "false" else value


def _by_label(value: Any) -> Any:
    if not isinstance(value, dict):
        return as_word(value)
    labels = [label_text(label) for label in value]
    if None in labels or len(set(labels)) < len(labels):
        raise ValueError(f"needs each label once, and none empty; it has {quoted(value)}")
    return dict(zip(labels, value.values(), strict=True))


Word = BeforeValidator(as_word)
Number = BeforeValidator(_no_switch)
Name = Annotated[str, Field(min_length=1)]
OneOrMore = BeforeValidator(_as_list, json_schema_input_type=list[Name] | Name)
Names = Annotated[list[Name], OneOrMore]
Positive = Annotated[float, Field(gt=0), Number]
Count = Annotated[int, Field(ge=1), Number]
Probability = Annotated[float, Field(ge=0, le=1), Number]
PoolWord = Literal["yes", "no", "test"]
Pool = Annotated[PoolWord, BeforeValidator(_pool, json_schema_input_type=PoolWord | bool)]
Priors = Annotated[Literal["equal", "proportional"] | dict[str, Positive], BeforeValidator(_by_label)]
Blend = Annotated[
    PoolWord | Probability,
    BeforeValidator(_pool, json_schema_input_type=PoolWord | bool | Probability),
    AfterValidator(_ends_as_words),
]
_CostsOfGroup = Annotated[dict[str, Annotated[float, Field(ge=0), Number]], BeforeValidator(_by_label)]
Costs = Annotated[dict[str, _CostsOfGroup], BeforeValidator(_by_label)]
NameOrOff = Annotated[Literal[False] | Name | None, BeforeValidator(_off_or_name)]
Grid = dict[str, Any]
Grids = Annotated[list[Grid], Field(min_length=1), BeforeValidator(_as_list, list[Grid] | Grid)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )
