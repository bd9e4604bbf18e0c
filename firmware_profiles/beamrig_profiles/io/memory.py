"""Python objects in the place of files.

A key that names a file stays a string when it is given an object: a `Given`, which reads as "<H>" and carries the
object. Data is carried as a `MemoryFile`, with the bytes that its file would have. So one reader checks both, and
changing an array later does not change the experiment.
"""

import io
import os
import pickle
import stat
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from beamrig_profiles.errors import InputError

if TYPE_CHECKING:
    _SystemPath = Path
else:
    _SystemPath = type(Path())  # Path itself takes subclasses only from Python 3.12


class MemoryFile(_SystemPath):
    """Can be read as a file can. Its suffix tells readers its kind, and messages leave that out."""

    content = b""

    @classmethod
    def holding(cls, name: str, content: bytes) -> Self:
        file = cls(name)
        file.content = content
        return file

    def open(self, *_: Any, **__: Any) -> Any:
        return io.BytesIO(self.content)

    def read_bytes(self) -> bytes:
        return self.content

    def stat(self, **_: Any) -> os.stat_result:
        return os.stat_result((stat.S_IFREG, 0, 0, 1, 0, 0, len(self.content), 0, 0, 0))

    def exists(self, **_: Any) -> bool:
        return True

    is_file = exists

    def __str__(self) -> str:
        return self.stem

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MemoryFile) and (self.name, self.content) == (other.name, other.content)

    def __hash__(self) -> int:
        return hash(self.content)

    def __reduce__(self) -> tuple[Any, ...]:
        return MemoryFile.holding, (self.name, self.content)


class Given(str):
    """The name of an object, in angle brackets, with the object as `value` and a `digest` of its content."""

    value: Any
    digest: str

    def __new__(cls, name: str, value: Any, digest: str = "") -> Self:
        given = super().__new__(cls, name)
        given.value, given.digest = value, digest
        return given

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) is True and getattr(other, "digest", self.digest) == self.digest

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # pickle only names a function, and a worker cannot import a notebook

        try:
            return _unpickled, (str(self), cloudpickle.dumps(self.value), self.digest)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"{self} cannot be sent to a worker ({error}); keep that out of the variables that its functions "
                "read, or give workers=1"
            ) from None


def _unpickled(name: str, pickled: bytes, digest: str) -> Given:
    return Given(name, pickle.loads(pickled), digest)


def names_an_object(name: str) -> bool:
    """Also true of such a name in a recording or a sweep's folder, where it has lost its object."""
    return name.startswith("<") and name.endswith(">")


def object_named(name: str | Path) -> Any:
    """What a `Given` carries, and None for any other name."""
    if isinstance(name, Given):
        return name.value
    if isinstance(name, str) and names_an_object(name):
        raise InputError(f"{name} was an object in the program that made this experiment; set that key again")
    return None


def as_path(name: str | Path) -> Path:
    """The file that a key names, on disk or in memory."""
    held = object_named(name)
    return held if isinstance(held, Path) else name if isinstance(name, Path) else Path(name)
