"""Forwards UDP from a port on both loopback addresses to one on 127.0.0.1, with a delay each way.

Usage: relay.py FROM_PORT TO_PORT SECONDS
"""

import asyncio
import socket
import sys
from typing import Any


async def relay(host: str, port: int, target: int, delay: float) -> None:
    loop = asyncio.get_running_loop()
    public = bound(host, port)
    # Each caller gets a socket of its own, so that the target's answers can be told apart.
    private: dict[Any, socket.socket] = {}

    async def carry_answers(source: socket.socket, caller: Any) -> None:
        while True:
            loop.call_later(delay, public.sendto, await loop.sock_recv(source, 1 << 16), caller)

    async with asyncio.TaskGroup() as tasks:
        while True:
            datagram, caller = await loop.sock_recvfrom(public, 1 << 16)
            if caller not in private:
                private[caller] = bound("127.0.0.1", 0)
                tasks.create_task(carry_answers(private[caller], caller))
            loop.call_later(delay, private[caller].sendto, datagram, ("127.0.0.1", target))


def bound(host: str, port: int) -> socket.socket:
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    made.bind((host, port))
    made.setblocking(False)
    return made


async def main(port: int, target: int, delay: float) -> None:
    await asyncio.gather(*(relay(host, port, target, delay) for host in ["127.0.0.1", "::1"]))


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])))
