"""Finding the items that make a batch fail, so that they hold up no other."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


async def halve_on_failure(
    items: Sequence[Item],
    work: Callable[[Sequence[Item]], Awaitable[object]],
    set_aside: Callable[[Item, Exception], Awaitable[object]],
    is_items_fault: Callable[[Exception], bool],
) -> None:
    """Do `work` on all the items, or else on each half, in order, until one item fails alone.

    `work` must do all or nothing. An error that no item is to blame for, such as an outage, is
    raised.
    """
    try:
        if items:
            await work(items)
    except Exception as error:
        if not is_items_fault(error):
            raise
        if half := len(items) // 2:
            for part in (items[:half], items[half:]):
                await halve_on_failure(part, work, set_aside, is_items_fault)
        else:
            await set_aside(items[0], error)
