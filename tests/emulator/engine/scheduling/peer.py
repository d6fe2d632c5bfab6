"""A scheduler made of pyzmq and msgpack alone, which misbehaves to order: peer.py ENDPOINT FAULT [AT_TTI]."""

import os
import signal
import struct
import sys
import time

import msgpack
import zmq

endpoint = sys.argv[1]
fault = sys.argv[2]
at_tti = int(sys.argv[3]) if len(sys.argv) > 3 else 5
socket = zmq.Context().socket(zmq.ROUTER if fault in ("twice", "skip", "frames") else zmq.REP)
socket.bind(endpoint)
print(os.getpid(), flush=True)
SPOILERS = {
    "shape": {"user": [[0]]},
    "index": {"rrh": [[99]] * 8},
    "nan": {"power_w": [[float("nan")]] * 8},
    "negative": {"power_w": [[-1.0]] * 8},
    "oversize": {"padding": bytes(2**21)},
    "huge": {"padding": bytes(65 * 2**20 if fault == "huge" else 0)},
    "float32": {
        "user": [[0, -1]] * 8,
        "rrh": [[0, None]] * 8,
        "power_w": struct.pack("<16f", *[1, 0] * 8),
        "rate_bps": struct.pack("<16f", *[1e5, 0] * 8),
        "cancels": bytes(16),
    },
    "future": {"tti": 10**6},
    "past": {"tti": 4},
    "greedy": {"rate_bps": [[1e9]] * 8},
    "error": {"type": "error", "message": "the solver is on fire"},
}

while True:
    *envelope, encoded = socket.recv_multipart()
    message = msgpack.unpackb(encoded)
    answer = {"type": message["type"], "version": 2 if fault == "version" else 1, "name": "peer", "news": [1]}
    is_due = message.get("tti") == at_tti
    if message["type"] == "hello":
        subcarriers = message["cell"]["subcarriers"]
        if fault == "mute":
            time.sleep(600)
    elif message["type"] == "goodbye":
        print("goodbye", flush=True)
    else:
        # The power names the TTI, so that an answer that is applied to another one shows.
        layer = {"user": 0, "rrh": 0, "power_w": 1.0 + message["tti"], "rate_bps": 1e5, "cancels": False}
        answer = {"type": "allocation", "tti": message["tti"]} | {k: [[v]] * subcarriers for k, v in layer.items()}
        answer |= SPOILERS.get(fault, {}) if is_due else {}
    if is_due and fault == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if is_due and fault == "skip":
        continue
    if is_due and fault == "frames":
        envelope += [bytes(40 * 2**20)] * 3
    if is_due:
        time.sleep({"stall": 600, "slow": 0.4}.get(fault, 0))
    reply = [*envelope, b"\xc1junk" if is_due and fault == "garbage" else msgpack.packb(answer)]
    socket.send_multipart(reply)
    if fault == "twice":
        socket.send_multipart(reply)
