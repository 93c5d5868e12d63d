"""The types that request fields are made of."""

import json
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    PlainValidator,
    Strict,
    ValidationError,
    WithJsonSchema,
)
from pydantic_core import core_schema

from gbcore import InputError
from gbcore.attributes import LONGEST_NAME, LONGEST_TEXT, MOST_ATTRIBUTES, Value, checked
from gbcore.values import LARGEST_VALUE
from service import limits
from service.deployments.visits import Visit
from service.problems import Problem

PAYLOAD_DEPTH = 100  # so that an answer which holds one can still be parsed


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


def _text_or_digits(pattern: str, longest: int, rule: str) -> GetPydanticSchema:
    text = core_schema.str_schema(min_length=1, max_length=longest, pattern=pattern, strict=True)
    number = core_schema.int_schema(strict=True, gt=-(10 ** (longest - 1)), lt=10**longest)
    schema = core_schema.union_schema(
        [text, core_schema.no_info_after_validator_function(str, number)],
        mode="left_to_right",
        custom_error_type="invalid_name",
        custom_error_message=f"should be text of 1 to {longest} characters{rule}",
    )
    json_text = {"type": "string", "minLength": 1, "maxLength": longest, "pattern": pattern}
    return GetPydanticSchema(
        lambda *_: dict(schema), lambda *_: {"anyOf": [json_text, {"type": "integer"}]}
    )


def _reward(value: Any) -> int:
    if isinstance(value, int | float) and value in (0, 1):
        return int(value)
    raise ValueError("should be 0, 1, false or true; an amount goes in `value`")


def _attributes(value: Any) -> dict[str, Value] | None:
    try:
        return checked(value, "")
    except InputError as error:  # pydantic puts the field's own name in front
        raise ValueError(error.message.removeprefix(": ").removeprefix(".")) from None


def _payload(value: Any) -> Any:
    try:
        text = json.dumps(value, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
    except ValueError:
        raise ValueError("JSON has no NaN or Infinity; give null there") from None
    if (size := len(text.encode())) > limits.PAYLOAD_BYTES:
        raise ValueError(f"it has {size:,} bytes, and at most {limits.PAYLOAD_BYTES:,} are allowed")
    if _depth(value) > PAYLOAD_DEPTH:
        raise ValueError(f"it is nested more than {PAYLOAD_DEPTH} levels deep")
    return value


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _drained(rows: Any) -> Iterator[Any]:
    """Lets go of each row as it is taken, so that millions are never held twice."""
    if isinstance(rows, Iterator):  # a large body's rows, which are parsed as they are taken
        return rows
    if not isinstance(rows, list):
        raise ValueError("should be a JSON array")
    rows.reverse()
    return (rows.pop() for _ in range(len(rows)))


# PostgreSQL cannot store a NUL, and a deployment's name must fit in a path.
Name = Annotated[str, _text_or_digits(r"^[^\x00]*$", 256, " with no NUL, or an integer")]
DeploymentName = Annotated[
    str,
    _text_or_digits(
        r"^[^./\x00-\x1f][^/\x00-\x1f]*$", 128, ", with no / or control character, and no . first"
    ),
]
_ZERO_OR_ONE = [{"type": "integer", "minimum": 0, "maximum": 1}, {"type": "boolean"}]
Reward = Annotated[
    int, PlainValidator(_reward), WithJsonSchema({"anyOf": _ZERO_OR_ONE, "examples": [1]})
]
_VALUE = [{"type": "string", "maxLength": LONGEST_TEXT}]
_VALUE += [{"type": kind} for kind in ("number", "boolean", "null")]
_FLAT = {
    "type": "object",
    "maxProperties": MOST_ATTRIBUTES,
    "propertyNames": {"minLength": 1, "maxLength": LONGEST_NAME},
    "additionalProperties": {"anyOf": _VALUE},
}
Attributes = Annotated[
    dict[str, Value] | None,
    PlainValidator(_attributes),
    PlainSerializer(lambda value: value),
    WithJsonSchema({"anyOf": [_FLAT, {"type": "null"}]}),
]
Amount = Annotated[float, Field(ge=0, le=LARGEST_VALUE, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1, le=limits.BATCH)]
Arms = Annotated[list[Name], Field(fail_fast=True, max_length=limits.ARMS)]
Users = Annotated[list[Name], Field(fail_fast=True, max_length=limits.USERS)]
Item = TypeVar("Item")
Batched = Annotated[list[Item], Field(fail_fast=True, max_length=limits.BATCH)]
Row = Annotated[Item, Strict(False)]  # a tuple, which JSON gives as a list
Rows = Annotated[Iterable[Row[Item]], Field(max_length=limits.ROWS), BeforeValidator(_drained)]


class Whom(Model):
    user: Name | None = Field(None, description='Optional where `unknown_users` is "anonymous"')
    context: Attributes = Field(
        None, description="What is known of the visitor. In a query: context.country=de"
    )

    def visit(self) -> Visit:
        return Visit(self.user, self.context)


class Visitor(Whom):
    visitor: Name | None = Field(None, description="One person's id, for stickiness and rewards")

    def visit(self, address: str | None = None) -> Visit:
        return Visit(self.user, self.context, self.visitor, address)


class ArmDetails(Model):
    attributes: Attributes = Field(None, description="Such as its topic. They are learnt from.")
    payload: Annotated[Any, AfterValidator(_payload)] = Field(
        None, description="Any JSON up to 8 KiB, which comes back in each decision"
    )


Details = Annotated[dict[Name, ArmDetails], Field(max_length=limits.ARMS)]

_CAUSES = {
    "extra_forbidden": "there is no such field; remove it, or mend its spelling (see /docs)",
    "list_type": "should be a JSON array",
    "tuple_type": "should be a JSON array",
    "dict_type": "should be a JSON object",
    "missing": "it is required",
    "model_type": "should be a JSON object",
}


def invalid(error: ValidationError) -> Problem:
    """Never echoes the input, which may be huge or impossible to write as JSON."""
    faults = error.errors(include_url=False, include_input=False, include_context=False)
    details = []
    for fault in faults[:3]:
        path = "".join(f"[{at}]" if isinstance(at, int) else f".{at[:64]}" for at in fault["loc"])
        cause = _CAUSES.get(fault["type"]) or fault["msg"].removeprefix("Value error, ")
        cause = cause.replace(" after validation", "")
        details.append(f"{path[1:]}: {cause}" if path else cause)
    code = "limit_exceeded" if faults[0]["type"] == "too_long" else "invalid_request"
    return Problem(422, code, "; ".join(details))
