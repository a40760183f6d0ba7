"""Jobs to their outcomes, in this process or through Dask."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hsphr.files.result import ResultRecord
from hsphr.jobs.budget import Budget
from hsphr.jobs.job import Job, Request
from hsphr.jobs.memory import default_cap, release_memory, resident_bytes
from hsphr.jobs.options import JobOptions
from hsphr.jobs.outcome import Outcome, explained
from reconstruct.backends.choice import device_bytes
from reconstruct.numerics.threads import usable_cores


def run_jobs(
    requests: Sequence[Request], options: JobOptions, hold_result: bool = False
) -> Iterator[Outcome]:
    """Each request with its result, or with what stopped it; that does not stop the others."""
    budget = Budget(options.memory_bytes or default_cap(), resident_bytes(), usable_cores())
    budget = replace(
        budget, hold_result=hold_result, device_bytes=device_bytes(options.settings.backend)
    )
    if options.scheduler is None or not requests:
        for index, request in enumerate(requests):
            if index:
                release_memory()
            yield request, _run_here(Job(request, options, budget))
        return

    from hsphr.jobs.cluster import connect

    with connect(options.scheduler, budget.cap_bytes, requests[0].reporter) as cluster:
        from hsphr.jobs.dispatch import dispatch

        budget = replace(budget, held_bytes=resident_bytes(), threads=1, workers=cluster.workers())
        yield from dispatch((Job(request, options, budget) for request in requests), cluster)


def _run_here(job: Job) -> ResultRecord | Exception:
    try:
        with explained():
            job.start()
            job.solve_here()
            return job.finish()
    except Exception as error:
        return error
    finally:
        job.close()
