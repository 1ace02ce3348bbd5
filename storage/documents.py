"""Versioned JSON files that carry their own checksum."""

import hashlib
import json
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError

from storage.durable import write_file
from storage.errors import StorageError

_SNIFF_BYTES = 1 << 20


def _seal(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Record(BaseModel):
    """Plain data with known keys."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @classmethod
    def entered(cls, fields: dict[str, Any]) -> Self:
        """From what a user entered, naming the first field that is wrong."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
            raise StorageError(f"{first['loc'][0]} cannot be {first['input']!r}: {first['msg']}.") from None


class Document(Record):
    """The whole of one file. On disk it also has the keys `format`, `version` and `sha256`."""

    KIND: ClassVar[str]
    VERSION: ClassVar[int] = 1

    _intact: bool = PrivateAttr(default=True)

    @property
    def intact(self) -> bool:
        """Whether the file that this was read from matched its checksum."""
        return self._intact

    def encode(self) -> bytes:
        content = {"format": f"myokin-{self.KIND}", "version": self.VERSION, **self.model_dump(mode="json")}
        text = json.dumps({**content, "sha256": _seal(content)}, indent=1, ensure_ascii=False)
        return text.encode(errors="backslashreplace") + b"\n"

    def save(self, path: Path) -> None:
        write_file(path, self.encode())

    @classmethod
    def load(cls, path: Path) -> Self:
        if not path.is_file():
            cause = "is a folder" if path.is_dir() else "does not exist"
            raise StorageError(f"{path} {cause}. Expected a myokin {cls.KIND} file.")
        return cls.decode(path.read_bytes(), path)

    @classmethod
    def decode(cls, data: bytes, path: Path) -> Self:
        """The inverse of `encode`. `path` is where `data` came from."""
        what = f"a myokin {cls.KIND} file"
        try:
            content = json.loads(data)
        except (ValueError, RecursionError) as error:
            cause = f"it is not whole JSON ({error})" if data else "it is empty"
            raise StorageError(f"{path} is damaged or not {what}: {cause}. Check the name, or use a copy.") from None
        if not isinstance(content, dict) or content.get("format") != f"myokin-{cls.KIND}":
            raise StorageError(f"{path} is not {what}. Check the name.")
        intact = content.pop("sha256", None) == _seal(content)
        del content["format"]
        version = content.pop("version", None)
        if version != cls.VERSION:
            raise StorageError(
                f"{path} has format version {version}, and this myokin reads up to {cls.VERSION}. Upgrade myokin."
            )
        try:
            document = cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            raise StorageError(f"{path} is damaged: {key}: {first['msg']}. Restore it from a copy.") from None
        document._intact = intact
        return document

    @classmethod
    def sniff(cls, path: Path) -> Self | None:
        """The document at `path`, or None if that is anything else."""
        try:
            return cls.load(path) if path.stat().st_size <= _SNIFF_BYTES else None
        except (StorageError, OSError):
            return None
