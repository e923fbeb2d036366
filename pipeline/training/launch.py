"""Start the actors that a command asks for: in this process, on a local Ray, or on a cluster."""

from contextlib import AbstractContextManager, nullcontext

from edgetwin.model.features import Encoder
from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.runtime import Resources, cluster_address, ray_session
from edgetwin.pipeline.training.actors import Actors
from edgetwin.twin.errors import InputError, log


def session(resources: Resources) -> AbstractContextManager[None]:
    if resources.actors != 0:
        return ray_session(resources.address, resources.local_cpus)
    if resources.address:
        raise InputError("--actors 0 runs in this process, so --address would do nothing. Drop one of them.")
    return nullcontext()


def start_actors(settings: Settings, encoder: Encoder | None, resources: Resources, usual: int) -> Actors:
    """Up to `usual` solvers, unless the user gave a number. Without an encoder there are only solvers."""
    if resources.actors == 0:
        return Actors(settings, encoder)
    from edgetwin.pipeline.cluster.ray_actors import RayActors

    wanted = resources.actors or resources.capped(usual)
    actors = RayActors(settings, encoder, wanted, resources.actors or 1, resources.wait_s)
    count = len(actors.solvers)
    log.info(f"{count} solver actor{'s' * (count > 1)} on {cluster_address(resources.address) or 'a local Ray'}.")
    return actors
