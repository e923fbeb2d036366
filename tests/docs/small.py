"""The command line, with its long commands cut down to seconds. Every other command runs as it is typed."""

import sys
from pathlib import Path

from edgetwin.cli.main import main
from edgetwin.pipeline.cluster.environment import set_defaults

if __name__ == "__main__":
    set_defaults()
    if sys.argv[1] == "train":
        from tests.helpers import TRAIN

        sys.argv += TRAIN[1:]
    if sys.argv[1:3] == ["sweep", "networks.toml"]:
        spec = Path("networks.toml")
        spec.write_text(spec.read_text().replace("[0, 1, 2]", "[0]"))
        sys.argv += ["--set=train.epochs=10", "--set=train.validation_snapshots=2", "--set=evaluate.snapshots=4"]
    if sys.argv[1:3] == ["sweep", "load.toml"]:
        sys.argv += ["--actors=0"]
    if sys.argv[1] == "design":
        sys.argv += ["--count", "20", "--actors", "0"]
    if sys.argv[1] == "reproduce":
        from edgetwin.sweeps.paper import data, delays, design, shift

        design.QUICK = design.Scale(1, 40, 40, 10, ((5, 5),), 3, 10, 20_000)
        design.LAYERS = data.LAYERS = (2, 4)
        shift.MONITOR_SEEDS, delays.REPLICATIONS = 1, 2
    main()
