"""The files of one folder, local or behind a URI."""

import os
import re
from contextlib import suppress

from pyarrow import fs

from tadist._errors import InputError, RunError
from tadist._formats.atomic import replacing
from tadist._formats.files import PathLike, absolute, is_uri, reason, resolve


class Store:
    def __init__(self, location: PathLike) -> None:
        if not os.fspath(location):
            raise InputError("the name of the run folder is empty")
        self.name = absolute(os.fspath(location))
        self.filesystem, self.root = resolve(self.name)
        self.is_local = isinstance(self.filesystem, fs.LocalFileSystem)

    def path(self, name: str) -> str:
        return f"{self.root.rstrip('/')}/{name}"

    def location_of(self, name: str) -> str:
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
        """Readers see the old file or the new one, whole."""
        # Numbered files share one draft, so that killed runs do not leave a pile of them.
        draft = f".{re.sub('[-0-9]', '', name)}.draft"
        try:
            with replacing(self.filesystem, self.path(name), self.path(draft), durable) as file:
                file.write(content)
        except OSError as error:
            raise RunError(f"cannot write {self.location_of(name)}: {reason(error)}") from None

    def delete(self, name: str) -> None:
        with suppress(OSError):
            self.filesystem.delete_file(self.path(name))
