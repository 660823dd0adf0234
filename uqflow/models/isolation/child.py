"""The model's own process: it loads the function once, then answers batches of points.

Each call's result is sent at once, so that a crash or a time-out costs that call alone.
"""

import faulthandler
import os
import pickle
import signal
import socket
import struct
import sys
from typing import Any, BinaryIO

from uqflow.errors import ModelError
from uqflow.models.function.calls import Caller, Failure, describe_exception

# A frame is a header (is it raw rows of floats, or a pickle? how long is it?) and the bytes.
HEADER = struct.Struct("<?Q")


def send(channel: socket.socket, message: object) -> None:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    channel.sendall(HEADER.pack(False, len(data)) + data)


def _receive(reader: BinaryIO) -> Any:
    header = reader.read(HEADER.size)
    if len(header) < HEADER.size:
        sys.exit()
    return pickle.loads(reader.read(HEADER.unpack(header)[1]))


def main(channel_fd: int, trace_fd: int) -> None:
    for descriptor in (channel_fd, trace_fd):
        os.set_inheritable(descriptor, False)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    faulthandler.enable(trace_fd, all_threads=False)
    faulthandler.register(signal.SIGUSR2, trace_fd, all_threads=False)
    channel = socket.socket(fileno=channel_fd)
    reader = channel.makefile("rb")
    try:
        carried, outputs, vectorized = _receive(reader)
        caller = Caller(carried.settle(), outputs, vectorized)
    except BaseException as error:
        send(channel, ModelError(describe_exception(error)))
        return
    send(channel, b"")  # ready
    known = set(sys.modules)
    while True:
        try:
            for result in caller.results(*_receive(reader)):
                if len(sys.modules) != len(known):
                    if late := carried.late_imports(sorted(sys.modules.keys() - known)):
                        send(channel, late)
                    known = set(sys.modules)
                if isinstance(result, Failure):
                    send(channel, result)
                    if result.exhausted:
                        return
                else:
                    channel.sendall(HEADER.pack(True, result.nbytes) + result.tobytes())
        except ModelError as error:
            send(channel, error)
