"""Run edgetwin on a cluster's head: ray submit cluster.yaml submit_edgetwin.py -- sweep budgets

The arguments are those of the edgetwin command. Results go to ~/edgetwin on the head.
"""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # The script runs from the home folder, where a model.py of the user's would replace our package.
    del sys.path[0]
    os.environ.setdefault("RAY_ADDRESS", "auto")
    (folder := Path.home() / "edgetwin").mkdir(exist_ok=True)
    os.chdir(folder)

    from pipeline.cli import main

    main()
