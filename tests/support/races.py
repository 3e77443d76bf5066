"""Requests that race each other."""

from concurrent.futures import ThreadPoolExecutor


def at_once(world, *requests):
    """Post each (path, body). Give the answer that succeeded, and the code of the refusal."""
    with ThreadPoolExecutor(2) as pool:
        replies = pool.map(lambda each: world.api.post(each[0], json=each[1]), requests)
    won, lost = sorted(replies, key=lambda reply: reply.status_code)
    assert (won.status_code, lost.status_code) == (200, 409)
    return won.json(), lost.json()["code"]


def verdicts(path, *names, **more):
    return [(path, {"verdict": name, "reason": "Seen"} | more) for name in names]
