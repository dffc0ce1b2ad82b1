"""The `strnn` command. A party's process runs this file as a script, so that it need not import NumPy."""

import os
import signal
import sys

# No environment variable or site package has a say in a party.
ARGUMENTS = ["-I", "-S", os.path.abspath(__file__)]


def main() -> int:
    # SIGHUP asks these commands for a reload, and must not end them while the engine is being loaded.
    if sys.argv[1:2] in (["party"], ["dealer"]) and hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    if __package__:
        from . import _engine
    else:
        sys.path.append(os.path.dirname(ARGUMENTS[-1]))
        _engine = __import__("_engine")
    # Python would only note a Ctrl-C, to act on it when the command is over.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _engine.main(["strnn", *sys.argv[1:]], [sys.executable, *ARGUMENTS])


if __name__ == "__main__":
    sys.exit(main())
