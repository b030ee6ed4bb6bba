"""The `linewave` command, which the package installs. `python -m linewave` runs it too."""

import signal
import sys

from . import _core


def main() -> int:
    # The command handles Ctrl-C itself.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _core.run_command(["linewave", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
