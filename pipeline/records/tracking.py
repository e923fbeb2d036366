"""Talk to MLflow on a thread of its own, so that neither its start-up nor its failure holds up a run."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from edgetwin.pipeline.cluster.environment import set_defaults
from edgetwin.pipeline.records.database import resumed_uri, tracking_uri, without_password
from edgetwin.pipeline.records.store import Identity, Store
from edgetwin.twin.errors import log

# How MLflow refuses a run or an experiment that was deleted a moment ago, or a name that another process just took.
_OVERTAKEN = ("INVALID_PARAMETER_VALUE", "RESOURCE_DOES_NOT_EXIST", "RESOURCE_ALREADY_EXISTS")


# One for the process, since two threads must not import MLflow at once.
_THREAD = ThreadPoolExecutor(1, "mlflow")


def warm_up(module: str = "mlflow") -> None:
    """Import MLflow and Matplotlib while Ray starts. Nothing is written."""
    set_defaults()
    import matplotlib

    # Asked for now, while HOME is still the user's.
    matplotlib.get_cachedir()
    _THREAD.submit(__import__, module)


class Tracker:
    def __init__(self, store: Store | None = None) -> None:
        self.store = store or Store(tracking_uri())
        self.shown_uri = without_password(self.store.uri)
        self._failed = self._closing = False

    @classmethod
    def of(cls, folder: Path, identity: Identity) -> "Tracker":
        """For the store that this folder's run is in, or will be."""
        return cls(Store(resumed_uri(folder, identity), identity))

    def send(self, update: Callable[[Store], object]) -> None:
        """After one failure, updates wait for `close`, so that a dead server costs one time-out and not hundreds."""
        _THREAD.submit(lambda: self._failed or self._closing or self._attempt(update))

    def _apply(self, update: Callable[[Store], object]) -> None:
        try:
            update(self.store)
        except Exception as error:
            if getattr(error, "error_code", None) not in _OVERTAKEN:
                raise
            update(self.store)

    def _attempt(self, update: Callable[[Store], object]) -> bool:
        try:
            self._apply(update)
        except Exception as error:
            if not self._failed:
                cause = " ".join(str(error).replace(self.store.uri, self.shown_uri).split())[:200]
                log.warning(f"MLflow at {self.shown_uri} failed, and the work goes on without it: {cause}")
            self._failed = True
            return False
        return True

    def close(self, last_update: Callable[[Store], object] | None, resume_command: str = "") -> None:
        self._closing = True
        _THREAD.submit(bool).result()
        if last_update and not self._attempt(last_update):
            mend = f" Catch it up with: {resume_command}" * bool(resume_command)
            log.warning(f"MLflow is behind; the local results are whole.{mend}")
