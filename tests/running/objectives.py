"""For other processes to run. They import nothing heavy, so those start quickly."""

import os
import signal
import time


def bowl(params):
    return (params["x"] - 0.3) ** 2


def deadly_at_the_centre(params):
    """The first trial is at the centre."""
    if params["x"] == 0.5:
        time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.2)
    return bowl(params)


def logged(folder, params):
    """Leaves a file for each finished call. While `hold` exists, the seventh and later wait."""
    while len(list(folder.glob("done *"))) >= 6 and (folder / "hold").exists():
        (folder / f"held {params['x']!r}").touch()
        time.sleep(0.05)
    (folder / f"done {params['x']!r} {time.time_ns()}").touch()
    return bowl(params)


def deadly_once(folder, params):
    if params["x"] == 0.5 and not (folder / "killed").exists():
        (folder / "killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return bowl(params)
