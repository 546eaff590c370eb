"""A Protobuf schema and its imports, from descriptors or from text."""

from __future__ import annotations

import base64
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from stream_mil._messages.registry.writer_schema import Document, UnreadableSchema, misfit

# Every registry has these, so a schema imports them without a reference.
_BUILT_IN = re.compile(r"(google/(protobuf|type)|confluent(/types?)?)/[a-z_]+\.proto")
_BASE64 = re.compile(r"[A-Za-z0-9+/]+={0,2}")
_NAME = "schema-of-the-writer.proto"
_PROTOC = (
    "import sys; from grpc_tools import protoc; sys.exit(protoc.main(['protoc', *sys.argv[1:]]))"
)


class ProtoFiles:
    """`main` is the schema itself. `imports` has the other files, each after those it needs."""

    def __init__(
        self, document: Document, main: FileDescriptorProto, imports: dict[str, FileDescriptorProto]
    ) -> None:
        self.document, self.main, self.imports = document, main, imports
        self.pool: Any = DescriptorPool()
        self.messages: dict[str, tuple[DescriptorProto, FileDescriptorProto]] = {}
        for file in [*imports.values(), main]:
            self.pool.AddSerializedFile(file.SerializeToString())
            for name, message in messages_in(file.package, file.message_type):
                self.messages[name] = message, file
                self._spell_out(name, message)

    @classmethod
    def of(cls, document: Document) -> ProtoFiles:
        imports: dict[str, FileDescriptorProto] = {}
        for reference in document.all_references():
            if not _add_built_in(reference.name, imports):
                file = _descriptor(reference.document.text, imports)
                file.name = reference.name
                imports[file.name] = file
        main = _descriptor(document.text, imports)
        if not main.name or main.name in imports:
            main.name = _NAME
        return cls(document, main, imports)

    @property
    def is_text(self) -> bool:
        return not _BASE64.fullmatch(self.document.text)

    def message_at(self, indexes: tuple[int, ...]) -> str:
        """The full name of the message that a frame's indexes lead to."""
        names, choices = [self.main.package], self.main.message_type
        for index in indexes or (-1,):
            if not 0 <= index < len(choices):
                raise misfit("its message indexes name no message")
            names.append(choices[index].name)
            choices = choices[index].nested_type
        return ".".join(filter(None, names))

    def _spell_out(self, name: str, message: DescriptorProto) -> None:
        """A descriptor may name a type relative to its scope, and not say what kind it is."""
        resolved = self.pool.FindMessageTypeByName(name).fields_by_name
        for field in message.field:
            if target := resolved[field.name].message_type or resolved[field.name].enum_type:
                field.type_name = f".{target.full_name}"
                if not field.HasField("type"):
                    field.type = resolved[field.name].type


def messages_in(
    scope: str, messages: Iterable[DescriptorProto]
) -> Iterator[tuple[str, DescriptorProto]]:
    """With their full names, and followed by those nested in them."""
    for message in messages:
        name = f"{scope}.{message.name}" if scope else message.name
        yield name, message
        yield from messages_in(name, message.nested_type)


def _descriptor(text: str, imports: dict[str, FileDescriptorProto]) -> FileDescriptorProto:
    """Adds the built-in files that it needs to `imports`."""
    if not _BASE64.fullmatch(text):
        for name in _BUILT_IN.finditer(text):
            _add_built_in(name[0], imports)
        return _compiled(text, imports.values())
    try:
        file = FileDescriptorProto.FromString(base64.b64decode(text))
    except DecodeError:
        raise UnreadableSchema("it is neither .proto text nor a descriptor") from None
    for needed in file.dependency:
        _add_built_in(needed, imports)
    return file


def _add_built_in(name: str, imports: dict[str, FileDescriptorProto]) -> bool:
    if name not in imports and _BUILT_IN.fullmatch(name):
        package = "confluent_kafka.schema_registry." if name.startswith("confluent") else ""
        try:
            module = importlib.import_module(f"{package}{name[:-6].replace('/', '.')}_pb2")
        except ImportError:
            return False
        file = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for needed in file.dependency:
            _add_built_in(needed, imports)
        imports[name] = file
    return name in imports


def _compiled(text: str, imports: Iterable[FileDescriptorProto]) -> FileDescriptorProto:
    """In a process of its own, as the compiler writes to stderr and would stay in memory."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, _NAME).write_text(text, encoding="utf-8")
        Path(folder, "in").write_bytes(FileDescriptorSet(file=imports).SerializeToString())
        arguments = ["-I.", "--descriptor_set_in=in", "--descriptor_set_out=out", _NAME]
        command = [sys.executable, "-c", _PROTOC, *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode and ".proto:" in done.stderr:
            raise UnreadableSchema(done.stderr.replace(f"{_NAME}:", "line "))
        if done.returncode:  # No fault of the schema's, so its records must not be dead letters.
            raise OSError(f"Protobuf's compiler ended with {done.returncode}: {done.stderr[-300:]}")
        return FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
