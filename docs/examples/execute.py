"""Runs a Gristmill command over gRPC with no generated code, and prints each message as JSON.

pip install grpcio grpcio-reflection
GRISTMILL_TOKEN=... python execute.py 127.0.0.1:5123 import gsod
"""

import os
import sys

import grpc
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.json_format import MessageToJson, ParseDict
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

SERVICE = "gristmill.v1.CommandService"


def execute(address: str, words: list[str], token: str) -> None:
    # For a server with TLS: grpc.secure_channel(address, grpc.ssl_channel_credentials())
    with grpc.insecure_channel(address) as channel:
        pool = DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
        method = pool.FindServiceByName(SERVICE).methods_by_name["Execute"]
        request, response = GetMessageClass(method.input_type), GetMessageClass(method.output_type)
        call: grpc.UnaryStreamMultiCallable[Message, Message] = channel.unary_stream(
            f"/{SERVICE}/{method.name}", request.SerializeToString, response.FromString
        )
        metadata = (("authorization", f"Bearer {token}"),)
        for reply in call(ParseDict({"arguments": words}, request()), metadata=metadata):
            print(MessageToJson(reply, indent=None), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3 or "GRISTMILL_TOKEN" not in os.environ:
        sys.exit("usage: GRISTMILL_TOKEN=TOKEN python execute.py HOST:PORT WORD...")
    try:
        execute(sys.argv[1], sys.argv[2:], os.environ["GRISTMILL_TOKEN"])
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
