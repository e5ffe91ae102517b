"""Scripts a fault in each Python process that has this folder on its PYTHONPATH. See `Job.fault`."""

import errno
import json
import os
import re
import signal
import sys
import time

FAULT = json.loads(os.environ["SCRIPTED_FAULT"])
PATTERN = re.compile(FAULT["pattern"])


def on_event(event, arguments):
    if event != FAULT["event"] or not PATTERN.search(str(arguments[0])):
        return
    # A byte for each match, so that processes share one count.
    counter = os.open(FAULT["counter"], os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
    os.write(counter, b".")
    count = os.lseek(counter, 0, os.SEEK_CUR)
    os.close(counter)
    if not FAULT["after"] < count <= FAULT["after"] + FAULT["times"]:
        return
    if FAULT["action"] == "fail":
        raise OSError(errno.EIO, os.strerror(errno.EIO), str(arguments[0]))
    if FAULT["action"] == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    while FAULT["action"] == "hold" and not os.path.exists(FAULT["counter"] + ".released"):
        time.sleep(0.02)


sys.addaudithook(on_event)
