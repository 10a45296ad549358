"""Ends a process when the one that started it dies, however that happens."""

import os
import threading


def end_with_parent() -> None:
    """The parent holds our standard input open, and never writes to it."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
