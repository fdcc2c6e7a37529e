"""A Blockhaul peer client, written from docs/protocol.md with the standard library alone.

Usage: peer_client.py HOST PORT SERVER_ID CERT KEY
Reads steps from standard input, a JSON object a line, and prints one line of JSON for each.
"""

import hashlib
import io
import json
import socket
import ssl
import struct
import sys

MOST_FRAME_BYTES = 1 << 20


def pack(value):
    if value is None:
        return b"\xc0"
    if isinstance(value, bool):
        return b"\xc3" if value else b"\xc2"
    if isinstance(value, int):
        return struct.pack(">Bq", 0xD3, value)
    if isinstance(value, float):
        return struct.pack(">Bd", 0xCB, value)
    if isinstance(value, str):
        return struct.pack(">BI", 0xDB, len(value.encode())) + value.encode()
    if isinstance(value, bytes):
        return struct.pack(">BI", 0xC6, len(value)) + value
    if isinstance(value, list):
        return struct.pack(">BI", 0xDD, len(value)) + b"".join(map(pack, value))
    return struct.pack(">BI", 0xDF, len(value)) + b"".join(pack(k) + pack(v) for k, v in value.items())


CONSTANTS = {0xC0: None, 0xC2: False, 0xC3: True}
NUMBERS = dict(zip(range(0xCA, 0xD4), "fdBHIQbhiq"))
COUNTED = {
    **{0xC4: ("B", bytes), 0xC5: ("H", bytes), 0xC6: ("I", bytes)},
    **{0xD9: ("B", str), 0xDA: ("H", str), 0xDB: ("I", str)},
    **{0xDC: ("H", list), 0xDD: ("I", list), 0xDE: ("H", dict), 0xDF: ("I", dict)},
}


def unpack(source):
    def number(code):
        return struct.unpack(">" + code, source.read(struct.calcsize(">" + code)))[0]

    first = number("B")
    if first < 0x80 or first >= 0xE0:
        return first if first < 0x80 else first - 256
    if first in CONSTANTS:
        return CONSTANTS[first]
    if first in NUMBERS:
        return number(NUMBERS[first])
    if first < 0xC0:
        kind = dict if first < 0x90 else list if first < 0xA0 else str
        count = first & (0x1F if kind is str else 0x0F)
    else:
        width, kind = COUNTED[first]
        count = number(width)
    if kind is dict:
        return {unpack(source): unpack(source) for _ in range(count)}
    if kind is list:
        return [unpack(source) for _ in range(count)]
    return source.read(count).decode() if kind is str else source.read(count)


def der_items(data):
    """Each (whole, content) of the DER values that lie back to back in data."""
    while data:
        length, start = data[1], 2
        if length & 0x80:
            start += length & 0x7F
            length = int.from_bytes(data[2:start], "big")
        yield data[: start + length], data[start : start + length]
        data = data[start + length :]


def id_of(certificate):
    _, signed = next(der_items(next(der_items(certificate))[1]))
    fields = [whole for whole, _ in der_items(signed) if whole[0] != 0xA0]
    # Serial number, algorithm, issuer, validity and subject come before the key.
    return hashlib.sha256(fields[5]).hexdigest()


class Channel:
    def __init__(self, host, port, server_id, cert, key):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        context.load_cert_chain(cert, key)
        self.socket = context.wrap_socket(socket.create_connection((host, int(port)), timeout=30))
        if id_of(self.socket.getpeercert(binary_form=True)) != server_id:
            sys.exit("the server has the wrong key")
        self.socket.sendall(
            b"GET /channel HTTP/1.1\r\nHost: peer\r\nConnection: Upgrade\r\nUpgrade: blockhaul-channel\r\n"
            b"Blockhaul-Protocol: 1\r\nBlockhaul-Capabilities: messages\r\n\r\n"
        )
        self.reader = self.socket.makefile("rb")
        status = self.reader.readline()
        if status.split()[1] != b"101":
            sys.exit("refused: " + status.decode().strip())
        while self.reader.readline().strip():
            pass
        self.last_id = 0
        self.calls_in = []

    def write(self, **frame):
        payload = pack(frame)
        self.socket.sendall(struct.pack(">I", len(payload)) + payload)

    def read(self):
        (length,) = struct.unpack(">I", self.reader.read(4))
        if length > MOST_FRAME_BYTES:
            sys.exit("a frame is too long")
        frame = unpack(io.BytesIO(self.reader.read(length)))
        if frame["kind"] == "ping":
            self.write(kind="pong")
        elif frame["kind"] in ("message", "request"):
            self.calls_in.append(frame)
        elif frame["kind"] == "close":
            sys.exit("closed: " + frame["reason"])
        return frame

    def answer_to(self, call_id):
        while True:
            frame = self.read()
            if frame["kind"] in ("done", "error", "credit") and frame["id"] == call_id:
                return frame

    def call(self, **frame):
        self.last_id += 1
        self.write(id=self.last_id, **frame)
        return self.answer_to(self.last_id)

    def stream(self, name, data):
        answer = self.call(kind="stream", name=name)
        while answer["kind"] == "credit":
            allowed, data = data[: answer["bytes"]], data[answer["bytes"] :]
            for at in range(0, len(allowed), 16384):
                self.write(kind="data", id=self.last_id, bytes=allowed[at : at + 16384])
            if allowed and not data:
                self.write(kind="end", id=self.last_id)
            answer = self.answer_to(self.last_id)
        return answer

    def serve_one(self, reply):
        while not self.calls_in:
            self.read()
        frame = self.calls_in.pop(0)
        self.write(kind="done", id=frame["id"], body=reply)
        return frame


def main():
    channel = Channel(*sys.argv[1:])
    for line in sys.stdin:
        step = json.loads(line)
        if "reply" in step:
            result = channel.serve_one(step["reply"])
        elif "file" in step:
            with open(step["file"], "rb") as file:
                result = channel.stream(step["name"], file.read())
        else:
            result = channel.call(**step)
        print(json.dumps(result), flush=True)
    channel.write(kind="close", reason="closed")
    # Closing with bytes unread would reset the connection, and could take the last frames with it.
    channel.reader.read()


main()
