"""Readers and writers of meter, programme and site files. All read bytes and do no I/O."""

from adapters.files.meters.meter import MeterFile, read_meter, write_meter
from adapters.files.programme import ProgrammeFile, read_programme
from adapters.files.sites import read_sites
from adapters.files.stress_hours import read_stress_hours
from adapters.tables.options import ReadOptions

__all__ = [
    "MeterFile",
    "ProgrammeFile",
    "ReadOptions",
    "read_meter",
    "read_programme",
    "read_sites",
    "read_stress_hours",
    "write_meter",
]
