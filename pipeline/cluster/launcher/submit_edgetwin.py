"""Run edgetwin on a cluster's head: ray submit cluster.yaml submit_edgetwin.py -- sweep budgets

The arguments are those of the edgetwin command. Results go to ~/edgetwin on the head.
"""

import os
from pathlib import Path

from edgetwin.cli.main import main

if __name__ == "__main__":
    os.environ.setdefault("RAY_ADDRESS", "auto")
    (folder := Path.home() / "edgetwin").mkdir(exist_ok=True)
    os.chdir(folder)
    main()
