"""Compressed files: gzip, bzip2, xz, and a zip archive of one file."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import threading
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

from diffprice.errors import InputError
from diffprice.io.messages import quoted
from diffprice.io.tables import sources

_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ\0": lzma.open}
_WORKBOOK_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_last = threading.local()


def unpacked(path: Path, content: bytes) -> bytes:
    """What a compressed file holds. Any other content comes back as it is."""
    file, whole = io.BytesIO(content), io.BytesIO()
    with _damaged(path):
        if (stream := _unpacking(path, file)) is file:
            return content
        while block := stream.read(2**24):
            whole.write(block)
            if whole.tell() > sources.LARGEST_FILE:
                raise InputError(
                    f"{path}: unpacks to more than {sources.LARGEST_FILE >> 30} GB. Split it, or save it as Parquet."
                )
        whole.seek(0)
        if _unpacking(path, whole) is not whole:
            raise InputError(f"{path}: is compressed twice. Unpack it first.")
    return whole.getvalue()


def blocks(path: Path, size: int) -> Iterator[bytes]:
    """A file's content, unpacked, a piece at a time."""
    with sources.unreadable(path), _damaged(path):
        stream = _unpacking(path, _opened(path))
        while block := stream.read(size):
            yield block


def read_span(path: Path, seal: str | None, head: int, span: tuple[int, int]) -> bytes:
    """The first `head` bytes of a file's content, and those of the `span`.

    A compressed file can only be unpacked from its start. So each thread goes on from where its last span ended.
    """
    with sources.unreadable(path), _damaged(path):
        file = _opened(path)
        stream = _unpacking(path, file)
        start = stream.read(head)
        earlier = vars(_last).pop("streams", {}).get((path, seal))
        if earlier and earlier.tell() <= span[0]:
            stream = earlier
        stream.seek(span[0])
        content = start + stream.read(span[1] - span[0])
        _last.streams = {} if stream is file else {(path, seal): stream}
        return content


class _Reopened(io.RawIOBase):
    """A file that is open only during each read, so that a stream may be kept without locking it."""

    def __init__(self, path: Path) -> None:
        self._path, self._place = path, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = max(offset + (self._path.stat().st_size if whence == io.SEEK_END else self._place * whence), 0)
        return self._place

    def readinto(self, buffer: Any) -> int:
        with self._path.open("rb") as file:
            file.seek(self._place)
            count = file.readinto(buffer)
        self._place += count
        return count


def _opened(path: Path) -> IO[bytes]:
    return io.BufferedReader(_Reopened(path), 2**20)


def _unpacking(path: Path, file: IO[bytes]) -> IO[bytes]:
    """A stream of what the file holds, or the file itself if it is plain or a workbook."""
    start = file.read(10)
    file.seek(0)
    for signature, opener in _STREAMS.items():
        if re.match(signature, start):
            return cast(IO[bytes], opener(file))
    if start.startswith(_ZIP):
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if not any(name.lower().replace("\\", "/") in _WORKBOOK_PARTS for name in names):
            if len(names) != 1:
                listed = ", ".join(map(quoted, names[:4])) + ", ..." * (len(names) > 4)
                raise InputError(
                    f"{path}: is a zip archive of {len(names)} files ({listed}), not a table. Unpack it, and name one."
                )
            if archive.getinfo(names[0]).flag_bits & 1:
                raise InputError(f"{path}: is a zip archive with a password. Unpack it first.")
            return archive.open(names[0])
        file.seek(0)
    return file


@contextlib.contextmanager
def _damaged(path: Path) -> Iterator[None]:
    try:
        yield
    except NotImplementedError:
        raise InputError(f"{path}: is compressed by a method that cannot be read. Unpack it first.") from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError) as error:
        if isinstance(error, InputError) or getattr(error, "errno", None):
            raise
        raise InputError(f"{path}: is compressed, but damaged or cut short. Copy or save it again.") from None
