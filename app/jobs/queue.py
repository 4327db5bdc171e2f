"""The part that Redis plays: waking a worker, and waking those who wait for a result.

Both are only for speed. Workers also look for queued jobs in the database, and waiters also poll it.
"""

from __future__ import annotations

import logging
from contextlib import suppress

from redis import Redis, RedisError
from rq import Queue
from rq.serializers import JSONSerializer

from app.core.logs import first_line

log = logging.getLogger(__name__)

HOST_QUEUE = "seedbed-host"
ADVERTISER_QUEUE = "seedbed-advertisers"
ENDED_CHANNEL = "seedbed:job-ended"

_TASK = "workers.queue.run_job"
_MESSAGE_LIFE_SECONDS = 3600


def enqueue(redis: Redis, job_id: str, *, for_host: bool) -> None:
    queue = Queue(HOST_QUEUE if for_host else ADVERTISER_QUEUE, connection=redis, serializer=JSONSerializer)
    try:
        queue.enqueue_call(_TASK, (job_id,), timeout=-1, ttl=_MESSAGE_LIFE_SECONDS, result_ttl=0, failure_ttl=60)
    except RedisError as error:
        log.warning(
            "Redis refused a job; it waits in the database", extra={"job_id": job_id, "cause": first_line(error)}
        )


def announce_end(redis: Redis, job_id: str) -> None:
    with suppress(RedisError):
        redis.publish(ENDED_CHANNEL, job_id)
