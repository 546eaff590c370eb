"""Message classes from .proto text, by protoc itself."""

import tempfile
from pathlib import Path

import grpc_tools
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from grpc_tools import protoc


def compiled(text, imports=None):
    """A function from a message's full name to its class."""
    known = [Path(grpc_tools.__file__).parent / "_proto", Path(grpc_tools.__file__).parents[1]]
    with tempfile.TemporaryDirectory() as folder:
        for name, content in {"main.proto": text, **(imports or {})}.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(content)
        paths = [f"-I{path}" for path in (folder, *known)]
        out = Path(folder, "out")
        assert not protoc.main(["", *paths, "--include_imports", f"-o{out}", "main.proto"]), text
        files = descriptor_pb2.FileDescriptorSet.FromString(out.read_bytes()).file
    pool = descriptor_pool.DescriptorPool()
    for file in files:
        pool.AddSerializedFile(file.SerializeToString())
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
