"""The producer of the Python drivers for a full server."""
import itertools
import random
import time


def flood(enqueue):
    """Call enqueue(number, padding) for ever, and print what becomes of each job."""
    chance = random.Random(1)
    for number in itertools.count():
        try:
            enqueue(number, chance.randbytes(4000).hex())
            print("accepted", number, flush=True)
        except Exception as error:
            if "maxmemory" not in str(error):
                raise
            print("refused", number, flush=True)
            time.sleep(0.002)
