"""Makes gRPC calls with grpcio's default limits, and prints each reply and ending as JSON.

Usage: call.py URL SERVICE/METHOD REQUEST...

A request is JSON, or `@FILE`. Several are sent at once, and printed in turn. With PAUSE_AT, reading
stops after the first reply until that pipe has been written to.
"""

import json
import os
import sys
from pathlib import Path

import grpc
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.json_format import MessageToDict, Parse
from google.protobuf.message_factory import GetMessageClass
from google.rpc.error_details_pb2 import ErrorInfo
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from grpc_status import rpc_status


def connect(url):
    scheme, address = url.split("://")
    if scheme == "http":
        # Otherwise the window grows until it holds all that a paused reader is sent.
        options = [("grpc.http2.bdp_probe", 0)] if "PAUSE_AT" in os.environ else []
        return grpc.insecure_channel(address, options)
    paths = [os.environ.get(f"GRISTMILL_TLS_{name}") for name in ("CA", "KEY", "CERT")]
    files = [path and Path(path).read_bytes() for path in paths]
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*files))


def ending(call):
    end = {"code": call.code().name}
    status = rpc_status.from_call(call)
    for detail in status.details if status else []:
        info = ErrorInfo()
        assert detail.Unpack(info)
        end |= MessageToDict(info)
    return end


def main(url, path, *texts):
    channel = connect(url)
    service, name = path.split("/")
    pool = DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
    method = pool.FindServiceByName(service).methods_by_name[name]
    request, response = GetMessageClass(method.input_type), GetMessageClass(method.output_type)
    # On the wire, a single reply is a stream of one.
    start = channel.unary_stream(f"/{path}", request.SerializeToString, response.FromString)
    token = os.environ.get("GRISTMILL_TOKEN")
    metadata = [("authorization", f"Bearer {token}")] if token else []
    texts = [Path(text[1:]).read_text() if text.startswith("@") else text for text in texts]
    for call in [start(Parse(text, request()), metadata=metadata) for text in texts]:
        try:
            for reply in call:
                reply = MessageToDict(reply)
                print(json.dumps(reply.get("message", reply)))
                if pipe := os.environ.pop("PAUSE_AT", None):
                    Path(pipe).read_bytes()
        except grpc.RpcError:
            pass
        print(json.dumps({"end": ending(call)}))


main(*sys.argv[1:])
