"""A name server on 127.0.0.1 that takes its time, and gives every name that address alone.

Usage: name_server.py SECONDS
"""

import socket
import socketserver
import struct
import sys
import time

# The layout of a message is in RFC 1035, section 4.1.
HEADER = struct.Struct("!2sHHHHH")
RECURSIVE_ANSWER = 0x8180
NAME_IN_QUESTION = 0xC000 | HEADER.size
TYPE_A = 1
CLASS_INTERNET = 1


def answer(request: bytes) -> bytes:
    name, _, rest = request[HEADER.size :].partition(b"\0")
    kind, _ = struct.unpack_from("!HH", rest)
    records = []
    if kind == TYPE_A:
        address = socket.inet_aton("127.0.0.1")
        records.append(struct.pack("!HHHIH", NAME_IN_QUESTION, TYPE_A, CLASS_INTERNET, 0, len(address)) + address)
    header = HEADER.pack(request[:2], RECURSIVE_ANSWER, 1, len(records), 0, 0)
    return b"".join([header, name, b"\0", rest[:4], *records])


class SlowHandler(socketserver.DatagramRequestHandler):
    def handle(self) -> None:
        time.sleep(float(sys.argv[1]))
        self.wfile.write(answer(self.rfile.read()))


if __name__ == "__main__":
    socketserver.ThreadingUDPServer(("127.0.0.1", 53), SlowHandler).serve_forever()
