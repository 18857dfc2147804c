"""What all sections of a problem file share: strict keys, and values that are formulas."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, model_validator

from stefan_eqx.errors import InputError, suggest
from stefan_eqx.problem.faults import Fault
from stefan_eqx.problem.formula import Formula, parse


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, stated: Any) -> Any:
        if not isinstance(stated, dict):
            raise InputError(f"expected keys with values, out of {', '.join(cls.model_fields)}")
        for key in stated:
            if key not in cls.model_fields:
                raise Fault((key,), f"there is no such key. {suggest(key, cls.model_fields)}")
        return {key: value for key, value in stated.items() if value is not None}


def formula_of(stated: Any) -> Formula:
    if not isinstance(stated, str):
        raise InputError("expected a number or a formula")
    return parse(stated)


def _formulas(stated: Any) -> list[Formula]:
    return [formula_of(item) for item in (stated if isinstance(stated, list) else [stated])]


Expression = Annotated[Formula, PlainValidator(formula_of, json_schema_input_type=float | str)]
Expressions = Annotated[
    list[Any], PlainValidator(_formulas, json_schema_input_type=float | str | list[float | str])
]
