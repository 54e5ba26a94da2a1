"""Reading text as people save it, and writing files so that nothing is lost."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .._utils.warnings import warn
from ..exceptions import FileFormatError
from .tokens import plain_endings

FilePath = str | os.PathLike[str]
Source = FilePath | IO[str] | IO[bytes]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or else the zeros in every other byte."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400].rstrip(b"\0")
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if 4 * start[offset::2].count(0) > len(start):
            return encoding
    return None


def _decode(data: bytes, path: str, encoding: str | None) -> tuple[str, str]:
    encoding = encoding or _marked_encoding(data)
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            return data.decode(candidate), candidate
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
        except LookupError:
            raise ValueError(f"encoding {encoding!r} is not known") from None
    if encoding or b"\0" in data.rstrip(b"\0"):
        raise FileFormatError(path, [(line, f"this is not {encoding or 'UTF-8'} text; pass the file's encoding")])
    # Only accents can come out wrong, and ids stay distinct.
    warn(f"{path}, line {line}: this is neither UTF-8 nor Windows-1252, and is read as Latin-1; pass its encoding")
    return data.decode("latin-1"), "latin-1"


def _plain_endings(text: str) -> str:
    if "\r" not in text:
        return text
    # Text that was converted twice ends every line with two returns.
    if text.startswith("\r\r\n", text.index("\r")):
        text = text.replace("\r\r\n", "\n")
    return plain_endings(text)


def source_name(source: Source) -> str:
    """The path of a file, or of the file behind a stream if there is one."""
    name = getattr(source, "name", None) if hasattr(source, "read") else source
    if hasattr(source, "read") and not isinstance(name, str | os.PathLike):
        return "<stream>"
    return os.fspath(name)  # type: ignore[arg-type]


def _content(source: Source, name: str, encoding: str | None) -> tuple[str, str]:
    if not hasattr(source, "read"):
        with open(Path(source), "rb", buffering=0) as file:
            return _decode(file.readall(), name, encoding)
    try:
        content = source.read()
    except UnicodeDecodeError as error:
        cause = f"this is not {error.encoding} text; open the stream in the file's encoding"
        raise FileFormatError(name, [(None, cause)]) from None
    if not isinstance(content, str):
        return _decode(content, name, encoding)
    if encoding:
        raise ValueError("a text stream is already decoded; give the encoding where it is opened")
    return content, getattr(source, "encoding", None) or "utf-8"


def read_source(source: Source, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file or a stream as `read_text` gives it, and the encoding that it was in."""
    name = source_name(source)
    text, encoding = _content(source, name, encoding)
    text = _plain_endings(text).lstrip("\ufeff").rstrip("\0\x1a \n")
    if "\0" in text:
        raise FileFormatError(name, [(text.count("\n", 0, text.index("\0")) + 1, "this is not a text file")])
    return text, encoding


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file with "\\n" for every line ending, and without what editors leave at either end."""
    return read_source(path, encoding)[0]


def extends_ascii(encoding: str) -> bool:
    """Whether plain text is the same bytes as in ASCII, with no mark before it."""
    try:
        return "[A]\n".encode(encoding) == b"[A]\n"
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is not known") from None


def resolved(*paths: FilePath | None) -> tuple[str, ...]:
    """Inputs by names that outlast a change of the working folder, for `replacing` to protect."""
    return tuple(os.path.realpath(path) for path in paths if path is not None)


@contextmanager
def replacing(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` once the block succeeds. `path` may not be one of `inputs`."""
    target = Path(path)
    if target.exists() and any(Path(source).exists() and target.samefile(source) for source in inputs):
        raise ValueError(f"{target} is an input file, and is never overwritten; choose another name")
    target = target.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist")
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file")
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        # On Windows the mode only says whether a file is read-only, and such a file could not be removed again.
        if target.exists() and os.name != "nt":
            shutil.copymode(target, temporary)
        try:
            temporary.replace(target)
        except PermissionError as error:
            cause = "it cannot be replaced; it may be protected, or open in another program"
            raise PermissionError(error.errno, cause, os.fspath(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
