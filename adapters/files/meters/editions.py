"""What a distributor's file name says of the file's place among others."""

import re
from functools import lru_cache

from gateway.metering.rules.meter_readings import Edition

# As in P1D_0031_0762_20270113.1, with what packing, renaming or a second download may add.
_NAME = re.compile(
    r"(\w+_(\d{8}))(?: ?\(\d+\))?\.(\d{1,4})(?: ?\(\d+\))?(?:\.(?:gz|bz2|zip|txt|csv))*",
    re.ASCII | re.IGNORECASE,
)


def base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


@lru_cache(maxsize=1024)
def edition_of(path: str) -> Edition | None:
    match = _NAME.fullmatch(base_name(path))
    return Edition(match[1].upper(), match[2], int(match[3])) if match else None
