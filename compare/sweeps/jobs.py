"""Independent jobs, done here or on a cluster, and kept in a folder as each one ends."""

import base64
import hashlib
import json
import os
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from compare.sweeps.cluster import (
    INSTALL,
    check_workers,
    connected,
    lacking_for_local_cluster,
    results,
)
from compare.sweeps.journal import Journal, Record, stamped
from economy import InputError, NumericalError, Scenario
from economy.arrays import Floats
from economy.errors import quietly, warn
from economy.paths import expanded
from economy.running.threads import available_threads
from economy.storage.locks import only_writer

_MOST_WORKERS = 48
_KEY_FORMAT = 2  # stored records are found by keys that hold it
Stages = Callable[[str, float], None]  # told a stage's name, and its fraction done


class Jobs:
    """A job is a function of a scenario and of plain values. It returns plain values too.

    One that the model refuses has the cause as its `failure`.
    """

    def __init__(
        self, connect: Callable[[], Any] | None, journal: Journal, progress: Stages | None
    ) -> None:
        self._connect, self._client = connect, None
        self._journal, self._progress = journal, progress

    def run(
        self,
        stage: str,
        job: Callable[..., Record],
        calls: Sequence[Sequence[Any]],
        part: tuple[float, float] = (0, 1),
    ) -> list[Record]:
        """Each call is a scenario and then the other arguments. `part` is of the whole stage."""
        plain = [(scenario.model_dump_json(), *rest) for scenario, *rest in calls]
        made_by = [version("agglo"), _KEY_FORMAT, job.__name__]
        keys = [hashlib.sha256(json.dumps([made_by, c]).encode()).hexdigest()[:24] for c in plain]
        records = self._journal.records
        missing = {k: (job, *c) for k, c in zip(keys, plain, strict=True) if k not in records}
        self._journal.warn_of_revisions(keys)

        def report(left: int) -> None:
            if self._progress and keys:
                self._progress(stage, part[1] - (part[1] - part[0]) * left / len(keys))

        report(len(missing))
        with closing(self._results(missing)) as arrivals:
            for count, (key, record) in enumerate(arrivals, start=1):
                if "error" in record:  # of the cluster, so another try may go better
                    raise NumericalError(f"A worker failed. {record['error']}")
                self._journal.add(key, record)
                report(len(missing) - count)
        return [records[key] for key in keys]

    def _results(self, missing: dict[str, Any]) -> Any:
        if not (self._connect and missing):
            return ((key, _do(*call)) for key, call in missing.items())
        self._client = self._client or self._connect()
        return results(self._client, _do, missing)


@contextmanager
def open_jobs(
    client: Any,
    workers: int | None,
    folder: str | os.PathLike[str] | None,
    name: str,
    progress: Stages | None,
    solvers: Collection[str] = ("meanfield", "particles"),
) -> Iterator[Jobs]:
    """A cluster is started only once there is work for it. One worker needs none.

    What is done is kept in the file of this `name` in the folder, and is used again as long as
    the `solvers` that the jobs use keep their revisions.
    """
    check_workers(client, workers)
    is_alone = client is None and available_threads(workers) == 1
    if (
        not is_alone
        and client is None
        and workers is None
        and (lacking := lacking_for_local_cluster())
    ):
        warn(f"Without {lacking} this uses one core. {INSTALL}")
        is_alone = True
    with ExitStack() as stack:
        path = None if folder is None else expanded(folder) / name
        if path:
            stack.enter_context(only_writer(path))
        journal = Journal(path, solvers)
        connect = partial(stack.enter_context, connected(client, workers, _MOST_WORKERS))
        jobs = Jobs(None if is_alone else connect, journal, progress)
        try:
            yield jobs
        except BaseException as error:
            if path and journal.records:
                error.add_note(f"What is done is kept in {path}. The same call does the rest.")
            raise


def packed(values: Floats) -> str:
    return base64.b64encode(zlib.compress(np.asarray(values, "<f8").tobytes(), 1)).decode("ascii")


def unpacked(text: str) -> Floats:
    """As one vector."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").copy()


def _do(job: Callable[..., Record], scenario: str, *arguments: Any) -> Record:
    try:
        with quietly(), np.errstate(all="ignore"):
            record = job(Scenario.model_validate_json(scenario), *arguments)
    except (InputError, NumericalError) as error:
        record = {"failure": str(error)}
    return json.loads(json.dumps(stamped(record)))  # just as the journal would give it back
