"""Options as they are typed."""

from collections.abc import Iterable

from edge.errors import UserError


def pairs(option: str, texts: Iterable[str] | None, form: str) -> list[tuple[str, str]]:
    """Each `KEY=VALUE` of a repeated option. The key is put in small letters with underscores."""
    found = []
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not (key and equals and value):
            raise UserError(f"{option} {text} is not {form}. Write it with an equals sign and no spaces around it.")
        found.append((key.strip().lower().replace("-", "_").replace(" ", "_"), value))
    return found


def keyed(option: str, texts: Iterable[str] | None, form: str) -> dict[str, str]:
    """The same, where a key may be given once."""
    found: dict[str, str] = {}
    for key, value in pairs(option, texts, form):
        if key in found:
            raise UserError(f"{option} names {key} twice. Give it once.")
        found[key] = value
    return found


def numbers(option: str, text: str | None, separator: str, form: str) -> list[float] | None:
    """Numbers parted by `separator`; none for `none`, and None for an option that was not given."""
    if text is None:
        return None
    try:
        return [] if text.strip().lower() in ("none", "off", "0") else [float(part) for part in text.split(separator)]
    except ValueError:
        raise UserError(f"{option} {text} is not {form}. Write it that way.") from None
