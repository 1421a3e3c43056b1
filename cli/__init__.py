"""Arguments, progress and exit codes."""

import sys

if sys.platform == "win32":
    sys.exit("longhippo does not run on Windows itself: install it in WSL, the Windows Subsystem for Linux.")
