"""TOML files as people save them, read into checked models."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails

from edge.errors import UserError

_LARGEST_BYTES = 1 << 20
#: What word processors and web pages put in place of plain punctuation.
_PLAIN = str.maketrans(
    dict.fromkeys("“”„‟«»″", '"')
    | dict.fromkeys("‘’‚′", "'")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)
_HINTS = (
    (r"=\s*-?\d+,\d+\s*(#.*)?$", "Write numbers with a decimal point."),
    (r'"[^"]*\\', "Put text that has backslashes in 'single quotes'."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false, in small letters."),
    (r"=\s*-?[\d.]+\s*[^\W\d]", "Write the number without its unit."),
    (r"=\s*(?!true|false)[^\s\d\"'\[{+-]", 'Put text in "quotes".'),
    (r"^\s*[\w.-]+\s*:", "Write key = value."),
    (r"^\s*(//|;)", "Start a comment with #."),
)
_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "list_type": "a list in [brackets]",
    "tuple_type": "a list in [brackets]",
    "string_type": 'text in "quotes"',
    "path_type": 'a path in "quotes"',
}


class Mistake(ValueError):
    """Raised by a table's validator to blame one of its keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def choose(wrong: object, choices: Iterable[object]) -> str:
    """A sentence or two that list the choices, the likeliest first."""
    names = [str(choice) for choice in choices]
    near = difflib.get_close_matches(wrong.lower(), names, 1) if isinstance(wrong, str) else []
    return (f"Did you mean {near[0]}? " if near else "") + f"Choose from: {', '.join(names)}."


class Table(BaseModel):
    """A table of a TOML file. It refuses keys that it does not know. Keys and choices may have any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            return content
        fields, plain = {field.alias or name: field for name, field in cls.model_fields.items()}, {}
        for key, value in content.items():
            if (name := key.lower()) not in fields:
                raise Mistake(key, f"there is no such key here. {choose(key, fields)}")
            if name in plain:
                raise Mistake(key, "this key is given twice. Remove one.")
            if isinstance(value, bool) and "bool" not in str(fields[name].annotation):
                raise Mistake(key, "this is not a switch. Give it a value, or leave it out.")
            plain[name] = _choice(value, str(fields[name].annotation))
        return plain


def _choice(value: Any, annotation: str) -> Any:
    """Text that is one of the annotation's literals but for its case, as that literal."""
    if isinstance(value, list):
        return [_choice(item, annotation) for item in value]
    return value.lower() if isinstance(value, str) and repr(value.lower()) in annotation else value


def lower_kind(table: Any) -> Any:
    """For a union of tables, whose `kind` is read before any of them sees it."""
    if not isinstance(table, dict):
        return table
    return dict(("kind", str(value).lower()) if key.lower() == "kind" else (key, value) for key, value in table.items())


def _anchor(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return (folder / path.expanduser()).absolute()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]} is nobody's home folder. Give the full path.") from None


FilePath = Annotated[Path, AfterValidator(_anchor)]
"""A path that counts from the folder of the file that holds it."""

_Model = TypeVar("_Model", bound=BaseModel)


def load_toml(path: Path, model: type[_Model], what: str, version: int = 1) -> _Model:
    """Read `path`, a `what` ("rig file"), whose key `version` may be at most `version`."""
    content = _parse(_read(path, what), path)
    found = content.get("version", version)
    if isinstance(found, int) and found > version:
        raise UserError(f"{path} has version {found}, and this myokin reads up to {version}. Upgrade myokin.")
    if "version" not in model.model_fields:
        content.pop("version", None)
    try:
        return model.model_validate(content, context={"folder": path.parent})
    except ValidationError as error:
        raise UserError(f"{path}: {_explain(error.errors()[0], content)}") from None


def _read(path: Path, what: str) -> str:
    if not path.exists() or path.is_dir():
        raise UserError(f"{path} {'is a folder' if path.exists() else 'does not exist'}. Expected a {what}.")
    with path.open("rb") as file:
        data = file.read(_LARGEST_BYTES + 1)
    if len(data) > _LARGEST_BYTES:
        raise UserError(f"{path} is over 1 MB, too large for a {what}. Check the name.")
    text = _decode(data)
    if text is None or "\0" in text or text.startswith("{\\rtf"):
        raise UserError(f"{path} is not plain text. Save the {what} as plain text, in UTF-8.")
    return re.sub("\r+\n|\r", "\n", text)


def _decode(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _parse(text: str, path: Path) -> dict[str, Any]:
    """Typographic punctuation is made plain only on lines that fail, so that it survives inside strings."""
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise UserError(f"{path} nests its brackets too deeply. Check the name.") from None
        except ValueError as error:
            place = re.search(r" \(at (?:line (\d+).*|end of document)\)$", str(error))
            if place is None:
                raise UserError(f"{path} holds a number that is too long. Correct it.") from None
            number = int(place[1]) if place[1] else len("\n".join(lines).rstrip().split("\n"))
            line = lines[number - 1]
            if (plain := line.translate(_PLAIN)) != line:
                lines[number - 1] = plain
                continue
            cause = str(error)[: place.start()]
            hints = (hint for pattern, hint in _HINTS if re.search(pattern, line[:200]))
            remedy = "Give each key and table once." if cause.startswith("Cannot") else next(hints, "Correct the line.")
            raise UserError(f"{path}, line {number}: {cause}, in `{line.strip()[:80]}`. {remedy}") from None


def _explain(error: ErrorDetails, content: Any) -> str:
    """`key: problem and remedy`."""
    keys, context, kind = [], error.get("ctx", {}), error["type"]
    for part in error["loc"]:
        if isinstance(content, list) and isinstance(part, int) and part < len(content):
            keys.append(f"[{part + 1}]")
            content = content[part]
        elif isinstance(content, dict):  # what is not in the file is the name of a union's member
            for key in [part] if part in content else [key for key in content if key.lower() == part][:1]:
                keys.append(f".{key}")
                content = content[key]
    given = error["input"]
    if kind == "missing":
        keys.append(f".{error['loc'][-1]}")
        problem = "this key is missing. Add it."
    elif kind.startswith("union_tag"):
        keys.append("." + context["discriminator"].strip("'"))
        tag, choices = context.get("tag"), re.findall(r"'(.*?)'", context.get("expected_tags", ""))
        problem = f"{tag!r} is not known. {choose(tag, choices)}" if choices else "this key is missing. Add it."
    elif kind == "literal_error":
        choices = [choice.strip("'") for choice in re.split(", | or ", context["expected"])]
        problem = f"{given!r} is not valid. {choose(given, choices)}"
    elif kind == "value_error":
        problem = str(context["error"])
        if isinstance(context["error"], Mistake):
            keys.append(f".{context['error'].key}")
    else:
        wanted = f"It should be {_EXPECTED[kind]}" if kind in _EXPECTED else error["msg"].replace("Input", "It")
        problem = f"{repr(given)[:80]} is not valid. {wanted.split(', unable')[0]}."
    return f"{''.join(keys).lstrip('.')}: {problem}" if keys else problem
