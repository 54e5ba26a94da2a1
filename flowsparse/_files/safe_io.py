"""Reading text as people save it, and writing files so that nothing is lost."""

import errno
import gzip
import io
import json
import math
import os
import re
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from charset_normalizer import from_bytes

from .._utils.warnings import warn
from ..exceptions import FileFormatError

FilePath = str | os.PathLike[str]
Source = FilePath | IO[str] | IO[bytes]

# The bytes that Windows-1252 leaves undefined, as Latin-1 reads them.
_NOT_CP1252 = re.compile("[\x81\x8d\x8f\x90\x9d]")


def _encoding_of(data: bytes) -> str:
    """That of a byte-order mark or of UTF-16 without one; else the first of UTF-8, Windows-1252 and Latin-1 that fits.

    charset-normalizer scores candidates by how much a sample looks like prose, which tables of numbers do not. So it
    samples only a leading blank, which leaves their order to decide. It is not offered UTF-16, which fits nearly any
    short file.
    """
    if (encoding := json.detect_encoding(data)) != "utf-8" or data.isascii():
        return encoding
    unscored: Any = {"steps": 1, "chunk_size": 1, "threshold": math.inf, "preemptive_behaviour": False}
    matches = from_bytes(b" " + data, cp_isolation=["utf_8", "cp1252", "latin_1"], **unscored)
    return matches[0].encoding.replace("_", "-")


def _decode(data: bytes, path: str, named: str | None) -> tuple[str, str]:
    encoding = named or _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FileFormatError(path, [(line, f"this is not {encoding} text; pass the file's encoding")]) from None
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is not known") from None
    # Only accents can come out wrong, and ids stay distinct. A binary file gets an error instead.
    if not named and encoding == "latin-1" and (odd := _NOT_CP1252.search(text)) and "\0" not in text.rstrip("\0"):
        line = text.count("\n", 0, odd.start()) + 1
        warn(f"{path}, line {line}: this is neither UTF-8 nor Windows-1252, and is read as Latin-1; pass its encoding")
    return text, encoding


def _plain_endings(text: str) -> str:
    # A file that was converted to Windows' endings twice has two returns on every line, and no blank line between.
    if text.startswith("\r\r\n", max(text.find("\r"), 0)):
        text = text.replace("\r\r\n", "\n")
    return io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)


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
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileFormatError(name, [(line, "this is not a text file, or its encoding must be passed")])
    return text, encoding


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file with "\\n" for every line ending, and without what editors leave at either end."""
    return read_source(path, encoding)[0]


def read_unzipped(source: Source, encoding: str | None = None) -> str:
    """`read_text` of a stream or a file, which is unzipped first if its name ends in .gz."""
    name = source_name(source)
    if hasattr(source, "read") or not name.lower().endswith(".gz"):
        return read_source(source, encoding)[0]
    try:
        with gzip.open(name) as stream:
            return read_source(cast(IO[bytes], stream), encoding)[0]
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileFormatError(name, [(None, f"it cannot be unzipped: {error}")]) from None


def extends_ascii(encoding: str) -> bool:
    """Whether plain text is the same bytes as in ASCII, with no mark before it."""
    try:
        return "[A]\n".encode(encoding) == b"[A]\n"
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is not known") from None


def resolved(*paths: FilePath | None) -> tuple[str, ...]:
    """The absolute paths of input files, so that `replacing` still protects them if the working folder changes."""
    return tuple(os.path.realpath(path) for path in paths if path is not None)


@contextmanager
def replacing(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` once the block succeeds. `path` may not be one of `inputs`.

    An OSError in writing the temporary file is raised again with the name of `path`.
    """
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
    except OSError as error:
        # A full disk names no file, and a closed folder names the temporary one.
        if error.filename is not None and temporary.name not in f"{error.filename} {error.filename2}":
            raise
        cause = (error.strerror or str(error)).replace(str(temporary), str(path))
        raise OSError(error.errno or errno.EIO, cause, os.fspath(path)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
