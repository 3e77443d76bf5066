"""Takes telemetry and acknowledgements from the broker."""

from adapters.mqtt import topics
from gateway.runtime.workers.consumer import consume
from gateway.runtime.workers.job import Job

CLIENT_ID = "relevo.ingest"


async def run(job: Job) -> None:
    await consume(job, CLIENT_ID, topics.FROM_THE_FIELD)
