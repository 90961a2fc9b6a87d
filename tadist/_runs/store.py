"""The files of one folder, local or behind a URI."""

import os
import re
import sys
from contextlib import suppress

from pyarrow import fs

from tadist._errors import InputError, RunError
from tadist._formats.files import PathLike, absolute, is_uri, resolve


class Store:
    def __init__(self, location: PathLike) -> None:
        if not os.fspath(location):
            raise InputError("the name of the run folder is empty")
        self.name = absolute(os.fspath(location))
        self.filesystem, self.root = resolve(self.name)
        self.is_local = isinstance(self.filesystem, fs.LocalFileSystem)

    def path(self, name: str) -> str:
        return f"{self.root.rstrip('/')}/{name}"

    def shown(self, name: str) -> str:
        """The file as the user would name it. A URI keeps its options at the end."""
        folder, mark, query = self.name.partition("?") if is_uri(self.name) else (self.name, "", "")
        return f"{folder.rstrip('/')}/{name}{mark}{query}"

    def exists(self) -> bool:
        return self.filesystem.get_file_info(self.root).type == fs.FileType.Directory

    def create(self) -> None:
        try:
            self.filesystem.create_dir(self.root)
        except OSError as error:
            raise InputError(f"cannot make the folder {self.name}: {reason(error)}") from None

    def names(self) -> list[str]:
        if not self.exists():
            return []
        if self.is_local:
            return os.listdir(self.root)
        return [
            each.base_name for each in self.filesystem.get_file_info(fs.FileSelector(self.root))
        ]

    def read(self, name: str) -> bytes:
        with self.filesystem.open_input_file(self.path(name)) as file:
            return file.read()

    def write(self, name: str, content: bytes, *, durable: bool = True) -> None:
        """Readers see the old file or the new one, whole. A durable one survives a power cut."""
        # Numbered files share one draft, so that killed runs do not leave a pile of them.
        draft = f".{re.sub('[-0-9]', '', name)}.draft"
        try:
            if self.is_local:
                _write_locally(self.path(draft), self.path(name), content, durable)
            else:
                with self.filesystem.open_output_stream(self.path(draft)) as file:
                    file.write(content)
                self.filesystem.move(self.path(draft), self.path(name))
        except OSError as error:
            self.delete(draft)
            raise RunError(f"cannot write {self.shown(name)}: {reason(error)}") from None

    def delete(self, name: str) -> None:
        with suppress(OSError):
            self.filesystem.delete_file(self.path(name))


def reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


def _write_locally(draft: str, path: str, content: bytes, durable: bool) -> None:
    with open(draft, "wb") as file:
        file.write(content)
        file.flush()
        if durable:
            os.fsync(file.fileno())
    os.replace(draft, path)
    if durable and sys.platform != "win32":
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        with suppress(OSError):  # not every file system can sync a folder
            os.fsync(folder)
        os.close(folder)
