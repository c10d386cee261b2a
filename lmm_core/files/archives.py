"""Look through gzip, bzip2, xz and zip to the file inside, without holding it in memory."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from lmm_core.errors import InputError, Note
from lmm_core.files.limits import check_bytes
from lmm_core.files.source import Source, group_files, plain_suffix
from lmm_core.files.table import listing
from lmm_core.memory import require_memory

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
CHUNK = 2**20
_COMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip,
    b"\xfd7zXZ\x00": lzma,
    **{b"BZh%d1AY&SY" % level: bz2 for level in range(1, 10)},
}
_READ_IN_PLACE = (".bed", ".pgen")  # so their size on disk has no limit
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass(frozen=True)
class Unpacked:
    """A file's plain bytes, which can be streamed as often as needed."""

    name: str
    suffix: str
    open: Opener
    companions: tuple["Unpacked", ...] = ()
    member: str | None = None  # its name within a zip archive
    path: Path | None = None  # where these very bytes lie on disk

    @property
    def label(self) -> str:
        return self.name if self.member is None else f"{self.member} in {self.name}"

    def companion(self, *suffixes: str) -> "Unpacked | None":
        found = (file for suffix in suffixes for file in self.companions if file.suffix == suffix)
        return next(found, None)

    def needs(self, *suffixes: str) -> list["Unpacked"]:
        if absent := [suffix for suffix in suffixes if self.companion(suffix) is None]:
            raise InputError(
                f"{self.label} needs its {' and '.join(absent)} file too: keep them together "
                "under one name, and upload them together."
            )
        return [file for file in map(self.companion, suffixes) if file is not None]

    def start(self, size: int = 512) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def chunks(self) -> Iterator[bytes]:
        size = 0
        with self.open() as stream:
            while chunk := stream.read(CHUNK):
                check_bytes(self.name, size := size + len(chunk))
                yield chunk

    def read_bytes(self) -> bytes:
        content = io.BytesIO()
        for chunk in self.chunks():
            content.write(chunk)
            require_memory(2 * content.tell(), f"Reading {self.name}", "Save only what you need.")
        return content.getvalue()


def unpack(source: Source) -> Unpacked:
    with source.open() as stream:
        if source.path is None or source.suffix not in _READ_IN_PLACE:
            check_bytes(source.name, stream.seek(0, io.SEEK_END))
    companions = tuple(map(unpack, source.companions))
    return _decompressed(
        Unpacked(source.name, plain_suffix(source.name), source.open, companions, path=source.path)
    )


def zip_members(file: Unpacked) -> dict[str, int] | None:
    """The size of each file in a zip, checked against the limit. None if it is no zip."""
    if not file.start().startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        sizes = {item.filename: item.file_size for item in archive.infolist() if not item.is_dir()}
    check_bytes(file.name, sum(sizes.values()))
    return sizes


def archived_tables(file: Unpacked) -> tuple[str, ...] | None:
    """The data files in a zip archive. None if it is no archive, or is a workbook."""
    members = zip_members(file)
    if members is None or _WORKBOOK_PARTS & members.keys():
        return None
    paths = {name: PurePath(name) for name in members if not PurePath(name).name.startswith(".")}
    mains = group_files(paths)
    return tuple(
        name
        for name, path in paths.items()
        if name in mains and not (path.stem.lower() == "readme" and len(paths) > 1)
    )


def member(file: Unpacked, name: str) -> Unpacked:
    def inside(name: str, companions: tuple[Unpacked, ...] = ()) -> Unpacked:
        opener = partial(_open_member, file, name)
        return Unpacked(file.name, plain_suffix(name), opener, companions, name)

    beside = group_files(zip_members(file) or ()).get(name, ())
    return _decompressed(inside(name, tuple(_decompressed(inside(other)) for other in beside)))


def choose_part(name: str, parts: tuple[str, ...], stated: str | None, noun: str) -> str:
    if not parts:
        raise InputError(f"{name} has no {noun} that holds a table.")
    if stated is not None and stated not in parts:
        raise InputError(
            f"{name} has no {noun} {stated!r}. Choose {listing([repr(p) for p in parts], 20)}.",
            settings=("part",),
            file=name,
        )
    return parts[0] if stated is None else stated


def choice_notes(name: str, parts: tuple[str, ...], stated: str | None, noun: str) -> list[str]:
    if stated is not None or len(parts) == 1:
        return []
    others = listing([repr(other) for other in parts[1:]])
    note = f"Read the {noun} {parts[0]!r} of {name}. Choose the {noun} to read {others} instead."
    return [Note(note, settings=("part",), file=name)]


def _decompressed(file: Unpacked) -> Unpacked:
    start = file.start()
    for magic, module in _COMPRESSORS.items():
        if start.startswith(magic):
            return replace(file, path=None, open=partial(_open_with, module, file))
    return file


@contextmanager
def _open_with(module: Any, file: Unpacked) -> Iterator[IO[bytes]]:
    with file.open() as packed, module.open(packed) as stream:
        yield stream


@contextmanager
def _open_member(file: Unpacked, name: str) -> Iterator[IO[bytes]]:
    with file.open() as packed, zipfile.ZipFile(packed) as archive:
        if archive.getinfo(name).flag_bits & 1:
            raise InputError(f"{file.name} is protected by a password. Unzip it first.")
        with archive.open(name) as stream:
            yield stream
