"""The JSON Schema for editors. Their YAML parsers guess types where ours keeps text, so it allows for each guess."""

from typing import Any

from .messages import Schema

_SHARED = {
    "Environment": {"type": "string", "pattern": r"\$\{[A-Za-z_][A-Za-z0-9_]*\}"},
    # YAML 1.1 reads 1e-8 as text, and YAML 1.2 reads yes as text.
    "Exponent": {"type": "string", "pattern": r"^[0-9.]+[eE][-+]?[0-9]+$"},
    "Switch": {"enum": ["yes", "no", "on", "off"]},
}
_ALSO = {"number": ["Exponent", "Environment"], "integer": ["Environment"], "boolean": ["Switch", "Environment"]}


def for_editors(config: Schema, rule: Schema) -> Schema:
    sections = {name: _section(section) for name, section in (config["$defs"] | {"Rule": rule}).items()}
    choices = {key: _reference(f"Rule/properties/{key}") for key in rule["properties"]}
    grid = {
        "type": "object",
        "properties": {
            key: {"anyOf": [{"type": "array", "items": one, "minItems": 1}, one]} for key, one in choices.items()
        },
        "additionalProperties": False,
    }
    grids = [_reference("Grid"), {"type": "array", "items": _reference("Grid"), "minItems": 1}]
    sections["Experiment"]["properties"]["grid"]["anyOf"] = [*grids, {"const": "auto"}]
    config["properties"]["rule"] = _reference("Rule")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **_section(config),
        "$defs": sections | {"Grid": grid} | _SHARED,
    }


def _reference(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _section(section: Schema) -> Schema:
    properties = {}
    for key, schema in section["properties"].items():
        words = {name: schema[name] for name in ("description", "default") if schema.get(name) is not None}
        null = [] if key in section.get("required", []) else [{"type": "null"}]
        properties[key] = words | {"anyOf": _options(schema) + null}
    return {name: section[name] for name in section if name != "title"} | {"properties": properties}


def _options(schema: Schema) -> list[Schema]:
    options: list[Schema] = []
    for option in schema.get("anyOf", [schema]):
        own: dict[str, Any] = {key: option[key] for key in option if key not in ("title", "description", "default")}
        kind = own.get("type", "")
        also = _ALSO.get(kind, [])
        for inner in ("items", "additionalProperties"):
            if isinstance(own.get(inner), dict):
                own[inner] = {"anyOf": _options(own[inner])}
        if "enum" in own or "const" in own:
            also = ["Environment"]
        elif kind == "string":
            own["type"] = ["string", "number", "boolean"]  # a column may be called 2024
        if kind != "null":
            options += [found for found in (own, *map(_reference, also)) if found not in options]
    return options
