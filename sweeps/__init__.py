"""Studies on Ray Tune: sweeps and the experiments of the paper."""
