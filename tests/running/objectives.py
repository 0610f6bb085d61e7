"""For other processes to run. This module imports nothing heavy, so those start quickly."""

import os
import random
import signal
import time
from contextlib import suppress

PATIENCE = 120  # seconds, so that a broken run fails and does not hang


def bowl(params):
    return (params["x"] - 0.3) ** 2


def noisy(_):
    return random.SystemRandom().random()


def die(_=None):
    os.kill(os.getpid(), signal.SIGKILL)


def deadly_at_the_centre(params):
    """The first trial is at the centre. It takes `minimize`'s arrays too."""
    params = params if isinstance(params, dict) else {"x": params[0]}
    if params["x"] == 0.5:
        time.sleep(0.1)
        die()
    time.sleep(0.2)
    return bowl(params)


def deadly_once(folder, params):
    if params["x"] == 0.5 and not (folder / "killed").exists():
        (folder / "killed").touch()
        die()
    return bowl(params)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it hangs"
        time.sleep(0.02)


def on_two_threads(params):
    import torch

    torch.set_num_threads(2)
    torch.nn.Linear(256, 256)(torch.ones(512, 256)).relu().sum().backward()
    return bowl(params)


def supervised(folder, params):
    """A torch objective that a test steers through files, and that leaves one when it is done.

    A call waits while there is a `hold` and as many calls are done as that says. It dies if there
    is a `deadly` file of its own, and it takes one that has no owner.
    """
    x, hold = params["x"], folder / "hold"
    value = on_two_threads(params)
    with suppress(FileNotFoundError):
        (folder / "deadly").rename(folder / f"deadly {x!r}")
    if (folder / f"deadly {x!r}").exists():
        die()
    if hold.exists() and len(list(folder.glob("done *"))) >= int(hold.read_text()):
        (folder / f"held {x!r} {os.getpid()}").touch()
        wait_until(lambda: not hold.exists())
    (folder / f"done {x!r} {time.time_ns()}").touch()
    return value


def interrupt_handling(_=None):
    """Whether Ctrl-C does in this process what it does by default."""
    time.sleep(0.05)
    is_blocked = signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, [])
    return signal.getsignal(signal.SIGINT) is signal.default_int_handler and not is_blocked


def process_id(_):
    time.sleep(0.05)
    return os.getpid()


def held(folder, params):
    """The first trial waits until it is `released`."""
    if params["x"] == 0.5:
        (folder / "held").touch()
        wait_until((folder / "released").exists)
    return bowl(params)


def interrupt():
    """Ctrl-C in a run that waits for its trials. This returns once the run has noticed it."""
    handler = signal.getsignal(signal.SIGINT)
    before = handler.count
    os.kill(os.getpid(), signal.SIGINT)
    wait_until(lambda: handler.count > before)
