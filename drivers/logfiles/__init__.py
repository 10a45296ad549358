"""The one reader of logs, for every command that takes a series.

Files become tables (`files`), tables become series on the UTC clock (`gather`), each column is told
what it is (`columns`), and all are put on one even clock (`even`).
"""

from drivers.logfiles.log import Log, Samples
from drivers.logfiles.reader import read_log, read_samples

__all__ = ["Log", "Samples", "read_log", "read_samples"]
