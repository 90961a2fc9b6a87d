"""The files of one folder, local or behind a URI."""

import os
from contextlib import suppress

from pyarrow import fs

from tadist._errors import InputError, RunError
from tadist._formats import files
from tadist._formats.atomic import replacing
from tadist._secrets import without_secrets


class Store:
    """In an object store this asks for nothing above the folder, and needs no right to delete."""

    def __init__(self, location: files.PathLike) -> None:
        if not os.fspath(location):
            raise InputError("the name of the run folder is empty")
        self._location = files.absolute(os.fspath(location))
        self.name = without_secrets(self._location)
        self.has_key = self.name != self._location
        self.filesystem, self.root = files.resolve(self._location)
        self.is_local = isinstance(self.filesystem, fs.LocalFileSystem)
        self._has_folders = not files.is_object_store(self.filesystem)

    def path(self, name: str) -> str:
        return f"{self.root.rstrip('/')}/{name}"

    def location_of(self, name: str) -> str:
        """The file as the user would name it. A URI keeps its options at the end."""
        is_uri = files.is_uri(self.name)
        folder, mark, query = self.name.partition("?") if is_uri else (self.name, "", "")
        return f"{folder.rstrip('/')}/{name}{mark}{query}"

    def with_key(self, saved: str) -> str:
        """A saved URI with this folder's key, if it is in the same store and the key opens it."""
        if self.has_key and (keyed := files.with_key_of(self._location, saved)):
            with suppress(InputError):
                files.kind_of(keyed)
                return keyed
        return saved

    def exists(self) -> bool:
        if not self._has_folders:
            return bool(self.names())
        with files.reading(self.name):
            return self.filesystem.get_file_info(self.root).type == fs.FileType.Directory

    def create(self) -> None:
        try:
            if self._has_folders:
                self.filesystem.create_dir(self.root)
        except OSError as error:
            raise InputError(f"cannot make the folder {self.name}: {files.reason(error)}") from None

    def names(self) -> list[str]:
        if self._has_folders and not self.exists():
            return []
        if self.is_local:
            return os.listdir(self.root)
        with files.reading(self.name):
            entries = files.entries(self.filesystem, self.root)
        return [each.base_name for each in entries if each.size != 0]  # see `discard`

    def read(self, name: str) -> bytes:
        with self.filesystem.open_input_file(self.path(name)) as file:
            return file.read()

    def read_if_present(self, name: str) -> bytes | None:
        try:
            return self.read(name)
        except FileNotFoundError:
            return None
        except OSError:
            # S3 answers "denied" for a missing file unless the whole bucket may be listed.
            if name in self.names():
                raise
            return None

    def write(self, name: str, content: bytes, *, durable: bool = True) -> None:
        """Readers see the old file or the new one, whole."""
        try:
            with replacing(self.filesystem, self.path(name), durable) as file:
                file.write(content)
        except OSError as error:
            cause = files.reason(error)
            raise RunError(f"cannot write {self.location_of(name)}: {cause}") from None

    def delete(self, name: str) -> bool:
        """Whether the file is gone."""
        try:
            self.filesystem.delete_file(self.path(name))
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return True

    def discard(self, name: str) -> None:
        """A file that may not be deleted is emptied, and then counts as absent."""
        if not self.delete(name) and not self.is_local:
            with suppress(RunError):
                self.write(name, b"")
