"""The Protobuf schema of the output, from the writer's. Every message keeps its indexes."""

from __future__ import annotations

import base64
from collections.abc import Hashable
from itertools import count
from typing import Any

from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FeatureSet,
    FieldDescriptorProto,
    FileDescriptorProto,
)

from stream_mil._errors import SchemeError
from stream_mil._messages.registry.protobuf.files import ProtoFiles, messages_in
from stream_mil._messages.registry.protobuf.text import proto_text
from stream_mil._messages.registry.protobuf.values import can_be_binned, is_object, is_text
from stream_mil._messages.registry.writer_schema import PROTOBUF, Document
from stream_mil._scheme.plan import OutputPlan, suffix_clash

# The bin of field 7 is field 100007, whatever other fields come and go.
NUMBER_STEP = 100_000

_LARGEST_NUMBER = 2**29 - 1
_BIN_TYPES = {
    "int": FieldDescriptorProto.TYPE_INT32,
    "float": FieldDescriptorProto.TYPE_DOUBLE,
    "str": FieldDescriptorProto.TYPE_STRING,
}

# What is binned inside a message, which is nothing for `()`
_Variant = tuple[Hashable, ...]


def output_files(files: ProtoFiles, root: str, plan: OutputPlan) -> ProtoFiles:
    """Its document is text or a descriptor, as the writer's is: some registries convert neither."""
    main = _Deriver(files, root, plan).main
    references = tuple(
        one for one in files.document.all_references() if one.name in main.dependency
    )
    try:
        derived = ProtoFiles(files.document, main, files.imports)
    except TypeError as error:
        raise SchemeError(f"The bins do not fit into the message {root} ({error}).") from None
    text = base64.b64encode(main.SerializeToString(deterministic=True)).decode()
    derived.document = Document(
        PROTOBUF, proto_text(derived) if files.is_text else text, references
    )
    return derived


class _Deriver:
    """A message that is binned differently in two places, or is imported, gets a copy.

    The use with the lowest field numbers keeps the name. That is the oldest, so a field that is
    added later does not change the type of another.
    """

    def __init__(self, files: ProtoFiles, root: str, plan: OutputPlan) -> None:
        self._files, self._plan = files, plan
        self.main = FileDescriptorProto()
        self.main.CopyFrom(files.main)
        self.main.ClearField("source_code_info")
        self._local = dict(messages_in(self.main.package, self.main.message_type))
        self._names: dict[tuple[str, _Variant], str] = {}
        self._claimed: set[str] = set()
        used = {field.type_name[1:] for one in self._local.values() for field in one.field}
        # A topic may carry several of the file's messages, and they should share one schema.
        roots = [name for name in self._local if name not in used]
        self._refuse_clashes(root)
        for name in roots if root in roots else [root, *roots]:
            self._name(name, "")

    def _refuse_clashes(self, root: str) -> None:
        for path in sorted(self._plan.added):
            message = self._files.pool.FindMessageTypeByName(root)
            *parents, last = path.split(".")
            for name in parents:
                field = message and message.fields_by_name.get(name)
                message = field.message_type if field and is_object(field) else None
            if message and last in message.fields_by_name:
                raise suffix_clash(path)

    def _fields(self, name: str) -> list[Any]:
        fields = self._files.pool.FindMessageTypeByName(name).fields
        return sorted(fields, key=lambda field: field.number)

    def _is_binned(self, field: Any, prefix: str | None) -> bool:
        return (
            prefix is not None and prefix + field.name in self._plan.fields and can_be_binned(field)
        )

    def _under(self, field: Any, prefix: str | None) -> str | None:
        path = f"{prefix}{field.name}"
        leads_on = path in self._plan.parents and path not in self._plan.fields
        return f"{path}." if prefix is not None and leads_on and is_object(field) else None

    def _variant(self, name: str, prefix: str | None) -> _Variant:
        found: list[Hashable] = []
        for field in () if prefix is None else self._fields(name):
            if self._is_binned(field, prefix):
                found.append(field.name)
            elif (under := self._under(field, prefix)) and (
                inner := self._variant(field.message_type.full_name, under)
            ):
                found.append((field.name, inner))
        return tuple(found)

    def _name(self, name: str, prefix: str | None, use: str = "") -> str:
        """The message that stands for `name` where its paths start with `prefix`."""
        variant = self._variant(name, prefix)
        if (name, variant) in self._names:
            return self._names[name, variant]
        if name not in self._local and not variant:
            return name
        if name in self._local and name not in self._claimed:
            self._claimed.add(name)
            made, message = name, self._local[name]
        elif prefix == "":  # Only a message's own place in the file can be a record's type.
            return name
        else:
            made, message = self._copy(name, use)
        self._names[name, variant] = made
        declared = {field.name: field for field in message.field}
        for field in self._fields(name):
            if self._is_binned(field, prefix):
                self._bin(message, declared[field.name], self._type_of_bin(field))
            elif field.message_type and field.type != field.TYPE_GROUP:
                self._retarget(message, made, field, declared[field.name], prefix)
            elif field.message_type:
                self._name(field.message_type.full_name, self._under(field, prefix), field.name)
        return made

    def _retarget(
        self, message: DescriptorProto, made: str, field: Any, declared: Any, prefix: str | None
    ) -> None:
        inner = field.message_type
        if inner.GetOptions().map_entry:
            entry = next(one for one in message.nested_type if one.name == inner.name)
            declared.type_name = f".{made}.{inner.name}"
            inner = inner.fields_by_name["value"].message_type
            declared = next(one for one in entry.field if one.name == "value")
        if inner:
            declared.type_name = (
                f".{self._name(inner.full_name, self._under(field, prefix), field.name)}"
            )

    def _copy(self, name: str, use: str) -> tuple[str, DescriptorProto]:
        source, file = self._files.messages[name]
        has_groups = any(field.type == field.TYPE_GROUP for field in source.field)
        if has_groups or (file.syntax or "proto2") != (self.main.syntax or "proto2"):
            raise SchemeError(
                f"The message {name} would need a copy with bins, which cannot be made of one "
                f"with groups or another syntax; leave out the fields under {use!r} with --exclude."
            )
        taken = {one.name for one in self.main.message_type}
        taken |= {one.name for one in self.main.enum_type}
        wish = source.name + use.title().replace("_", "")
        short = next(one for n in count() if (one := f"{wish}{n or ''}") not in taken)
        message = self.main.message_type.add()
        message.CopyFrom(source)
        message.name = short
        # What the original nests is still found there. A map's entry must be its own.
        for part in "nested_type", "enum_type", "extension":
            message.ClearField(part)
        message.nested_type.extend(one for one in source.nested_type if one.options.map_entry)
        needed = [*file.dependency, file.name] if file is not self._files.main else []
        self.main.dependency.extend(one for one in needed if one not in self.main.dependency)
        return f"{self.main.package}.{short}".lstrip("."), message

    def _type_of_bin(self, source: Any) -> Any:
        """Under `by`, text stays text for the groups that pass through, and bins are spelled."""
        plan = self._plan
        stays_text = plan.by and not plan.keeps_source and is_text(source)
        return _BIN_TYPES["str" if stays_text else plan.type]

    def _bin(self, message: DescriptorProto, field: FieldDescriptorProto, type: Any) -> None:
        if self._plan.keeps_source:
            name = str(self._plan.output_name(field.name))
            if any(one.name == name for one in message.field):
                return  # In another of the file's messages, whose records will be refused
            field = message.field.add(name=name, number=_free_number(message, field.number))
        for part in "type_name", "default_value", "options":
            field.ClearField(part)
        field.type, field.label = type, field.LABEL_OPTIONAL
        # With presence, a missing value is told from code 0.
        if field.HasField("oneof_index"):
            return
        if self.main.syntax == "editions":
            field.options.features.field_presence = FeatureSet.EXPLICIT
        elif self.main.syntax == "proto3":
            taken = {one.name for one in message.field} | {one.name for one in message.oneof_decl}
            name = next(one for n in count() if (one := f"{'X' * n}_{field.name}") not in taken)
            field.proto3_optional, field.oneof_index = True, len(message.oneof_decl)
            message.oneof_decl.add(name=name)


def _free_number(message: DescriptorProto, source: int) -> int:
    taken = {field.number for field in message.field}
    for number in range(source % NUMBER_STEP + NUMBER_STEP, _LARGEST_NUMBER, NUMBER_STEP):
        if number in taken or any(one.start <= number < one.end for one in message.reserved_range):
            continue
        for span in list(message.extension_range):
            if span.start <= number < span.end:  # As with "extensions 100 to max"
                message.extension_range.remove(span)
                for start, end in (span.start, number), (number + 1, span.end):
                    if start < end:
                        message.extension_range.add(start=start, end=end)
        return number
    raise SchemeError(
        f"The message {message.name} reserves every field number that a bin could have, from "
        f"{NUMBER_STEP:,} up; leave out --suffix."
    )
