"""Print docs/watch.svg: a frame of `--queues --watch` on made-up traffic.

usage: draw_watch.py LISTPACKD"""
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import List
from xml.sax.saxutils import escape

from support.harness import Client, Server

FRAMES, LETTER_WIDTH, LINE_HEIGHT = 12, 7.8, 18


def sidekiq_jobs(count: int, age: float = 0) -> List[str]:
    job = {"class": "Job", "args": ["x" * 100], "enqueued_at": time.time() - age}
    return [json.dumps({**job, "jid": number}) for number in range(count)]


def add_bullmq_jobs(client: Client, count: int, age: float = 0) -> None:
    last = client("INCRBY", "bull:thumbnails:id", count)
    ids, then = range(last - count + 1, last + 1), int(1000 * (time.time() - age))
    client.pipeline([["HSET", f"bull:thumbnails:{n}", "timestamp", then] for n in ids])
    client("LPUSH", "bull:thumbnails:wait", *ids)


def set_up(client: Client) -> None:
    client("SADD queues mailers invoices")
    client("LPUSH", "queue:mailers", *sidekiq_jobs(48_000, age=1500))
    client("LPUSH", "queue:invoices", *sidekiq_jobs(900, age=4000))
    for name in "abc":
        client("SADD", "processes", name)
        client("HSET", name, "info", '{"queues": ["mailers"]}')
        client("HSET", f"{name}:work", 1, '{"queue": "mailers"}', 2, '{"queue": "mailers"}')
    client.pipeline(
        [["ZADD", "retry", 1, f'{{"queue": "mailers", "jid": {n}}}'] for n in range(37)]
    )
    client("HSET bull:thumbnails:meta version 1")
    add_bullmq_jobs(client, 5200, age=95)
    client("CLIENT SETNAME bull:dGh1bWJuYWlscw==")
    client("XGROUP CREATE events audit 0 MKSTREAM")


def run_a_second(client: Client, second: int) -> None:
    client("LPUSH", "queue:mailers", *sidekiq_jobs(120))
    client("RPOP queue:mailers 410")
    client("LPUSH", "queue:invoices", *sidekiq_jobs(14))
    add_bullmq_jobs(client, 60 + 70 * (second % 5))
    client("RPOP bull:thumbnails:wait 205")
    client.pipeline([["XADD", "events", "*", "a", "b"]] * 30)
    client("XREADGROUP GROUP audit one NOACK STREAMS events >")


def capture(program: str, directory: Path) -> List[str]:
    server = Server(
        program, directory, "--appendonly yes", "--maxmemory 256mb", "--spill-max 8gb"
    ).start()
    client, url = server.connect(), f"redis://127.0.0.1:{server.port}"
    set_up(client)
    command = [program, "--queues", url, "--watch"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        assert watch.stdout
        for second in range(FRAMES):
            run_a_second(client, second)
            frame = [watch.stdout.readline()]
            while not frame[-1].startswith("Disk"):
                frame.append(watch.stdout.readline())
        watch.terminate()
    server.stop()
    return "".join(frame).strip().splitlines()


def draw(lines: List[str]) -> str:
    width, height = LETTER_WIDTH * max(map(len, lines)) + 24, LINE_HEIGHT * len(lines) + 20
    texts = [
        f'<text x="12" y="{LINE_HEIGHT * row + 24}" textLength="{LETTER_WIDTH * len(line):.0f}">'
        f"{escape(line).replace(' ', chr(0xA0))}</text>\n"
        for row, line in enumerate(lines)
        if line
    ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height}" '
        'font-family="monospace" font-size="13" fill="#e6e6e6">\n'
        f'<rect width="100%" height="100%" rx="6" fill="#1d2129"/>\n{"".join(texts)}</svg>'
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(draw(capture(sys.argv[1], Path(scratch) / "data")))
