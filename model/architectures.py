"""The networks by name."""

from collections.abc import Callable

from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.graph.network import Graph
from edgetwin.model.link_scoring.network import LinkScoring
from edgetwin.model.mlp import Mlp
from edgetwin.model.network import Network
from edgetwin.model.own.network import Own

NETWORKS: dict[str, Callable[[Encoder], Network]] = {
    "mlp": Mlp,
    "graph": Graph,
    "link_scoring": LinkScoring,
    "own": Own,
}


def build_network(encoder: Encoder, weights: Arrays) -> Network:
    network = NETWORKS[encoder.model.architecture](encoder)
    network.load(weights)
    return network
