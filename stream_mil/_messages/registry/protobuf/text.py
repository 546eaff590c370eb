"""A descriptor as .proto text. Services are left out, as they say nothing about records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

from google.protobuf import message_factory, text_encoding, text_format
from google.protobuf.descriptor_pb2 import Edition, FieldDescriptorProto

from stream_mil._messages.registry.protobuf.values import is_repeated

if TYPE_CHECKING:
    from stream_mil._messages.registry.protobuf.files import ProtoFiles

_Field = FieldDescriptorProto
_LARGEST_NUMBER = 2**29 - 1


def proto_text(files: ProtoFiles) -> str:
    return "\n".join(_Printer(files).lines()) + "\n"


class _Printer:
    def __init__(self, files: ProtoFiles) -> None:
        self._files, self._file = files, files.main
        self._syntax = files.main.syntax or "proto2"

    def lines(self) -> Iterator[str]:
        file = self._file
        if self._syntax == "editions":
            yield f'edition = "{Edition.Name(file.edition).removeprefix("EDITION_")}";'
        else:
            yield f'syntax = "{self._syntax}";'
        if file.package:
            yield f"package {file.package};"
        for at, name in enumerate(file.dependency):
            yield f"import {'public ' if at in file.public_dependency else ''}{_quoted(name)};"
        yield from self._statements(file)
        for message in file.message_type:
            yield ""
            yield from _block(f"message {message.name}", self._message(message))
        yield from self._enums_and_extensions(file)

    def _message(self, message: Any) -> Iterator[str]:
        yield from self._statements(message)
        for oneof, fields in groupby(message.field, _real_oneof):
            lines = (line for field in fields for line in self._field(field))
            if oneof is None:
                yield from lines
            else:
                yield from _block(f"oneof {message.oneof_decl[oneof].name}", lines)
        groups = {f.type_name.rpartition(".")[2] for f in message.field if f.type == f.TYPE_GROUP}
        for inner in message.nested_type:
            if not (inner.options.map_entry or inner.name in groups):
                yield from _block(f"message {inner.name}", self._message(inner))
        yield from self._enums_and_extensions(message)
        for span in message.extension_range:
            yield f"extensions {span.start} to {min(span.end - 1, _LARGEST_NUMBER)};"
        yield from self._reserved(message, past_the_end=True)

    def _field(self, field: Any) -> Iterator[str]:
        inner = self._files.messages.get(field.type_name[1:], [None])[0]
        kind, label = _type_text(field), ""
        if inner and inner.options.map_entry:
            kind = f"map<{', '.join(map(_type_text, inner.field))}>"
        elif field.label == _Field.LABEL_REPEATED:
            label = "repeated "
        elif field.proto3_optional or (self._syntax == "proto2" and _real_oneof(field) is None):
            label = "required " if field.label == _Field.LABEL_REQUIRED else "optional "
        options = self._options(field)
        if field.HasField("default_value"):
            default = field.default_value
            quoted = {_Field.TYPE_STRING: _quoted(default), _Field.TYPE_BYTES: f'"{default}"'}
            options.insert(0, f"default = {quoted.get(field.type, default)}")
        first, *others = field.name.split("_")
        if field.json_name not in ("", first + "".join(w[:1].upper() + w[1:] for w in others)):
            options.append(f"json_name = {_quoted(field.json_name)}")
        ending = f" = {field.number}{_bracketed(options)}"
        if inner and field.type == _Field.TYPE_GROUP:
            yield from _block(f"{label}group {inner.name}{ending}", self._message(inner))
        else:
            yield f"{label}{kind} {field.name}{ending};"

    def _enums_and_extensions(self, scope: Any) -> Iterator[str]:
        for enum in scope.enum_type:
            values = [f"{v.name} = {v.number}{_bracketed(self._options(v))};" for v in enum.value]
            reserved = self._reserved(enum, past_the_end=False)
            yield from _block(f"enum {enum.name}", [*self._statements(enum), *values, *reserved])
        for field in scope.extension:
            yield from _block(f"extend {field.extendee}", self._field(field))

    def _reserved(self, owner: Any, *, past_the_end: bool) -> Iterator[str]:
        for span in owner.reserved_range:
            yield f"reserved {span.start} to {span.end - past_the_end};"
        for name in owner.reserved_name:
            yield f"reserved {name if self._syntax == 'editions' else _quoted(name)};"

    def _statements(self, owner: Any) -> list[str]:
        return [f"option {option};" for option in self._options(owner)]

    def _options(self, owner: Any) -> list[str]:
        options = owner.options
        if not options.ByteSize():
            return []
        if "google/protobuf/descriptor.proto" in self._files.imports:
            # Only the schema's own pool knows its custom options.
            known = self._files.pool.FindMessageTypeByName(options.DESCRIPTOR.full_name)
            options = message_factory.GetMessageClass(known).FromString(options.SerializeToString())
        return list(_assignments(options))


def _assignments(options: Any, prefix: str = "") -> Iterator[str]:
    for field, held in options.ListFields():
        name = prefix + (f"({field.full_name})" if field.is_extension else field.name)
        for value in held if is_repeated(field) else [held]:
            if name == "features":
                yield from _assignments(value, "features.")
            elif field.message_type:
                yield f"{name} = {{ {text_format.MessageToString(value, as_one_line=True)} }}"
            elif field.enum_type:
                yield f"{name} = {field.enum_type.values_by_number[value].name}"
            else:
                text = _quoted(value) if isinstance(value, str | bytes) else str(value).lower()
                yield f"{name} = {text}"


def _real_oneof(field: Any) -> int | None:
    return (
        field.oneof_index if field.HasField("oneof_index") and not field.proto3_optional else None
    )


def _type_text(field: Any) -> str:
    return str(field.type_name or _Field.Type.Name(field.type).removeprefix("TYPE_").lower())


def _block(head: str, lines: Iterable[str]) -> list[str]:
    return [f"{head} {{", *(f"  {line}" for line in lines), "}"]


def _bracketed(options: list[str]) -> str:
    return f" [{', '.join(options)}]" if options else ""


def _quoted(text: str | bytes) -> str:
    raw = text.encode() if isinstance(text, str) else text
    return f'"{text_encoding.CEscape(raw, as_utf8=False)}"'
