"""Running asyncio tasks side by side, and stopping them."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any


async def cancel_and_wait(*tasks: asyncio.Task[Any]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def run_together(*loops: Coroutine[Any, Any, None]) -> None:
    """Run the loops until the first ends or fails, and then stop the others."""
    tasks = [asyncio.create_task(loop) for loop in loops]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        await cancel_and_wait(*tasks)


def cancel_on_signals(
    *numbers: signal.Signals, notify: Callable[[int], object] = lambda _: None
) -> None:
    """Cancel the current task at the first of these signals. Later ones let it clean up."""
    task = asyncio.current_task()
    assert task is not None

    def cancel(number: int) -> None:
        if not task.cancelling():
            notify(number)
            task.cancel()

    for number in numbers:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under nohup
            asyncio.get_running_loop().add_signal_handler(number, cancel, number)
