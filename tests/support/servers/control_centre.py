"""A control centre's SCADA, played by c104, which shares no code with the gateway's station."""

from datetime import UTC
from typing import NamedTuple

import c104

from tests.support.server import eventually


class Heard(NamedTuple):
    value: float | bool
    quality: set[str]
    at: object
    cause: str


class ControlCentre:
    def __init__(self, port, common_address=1):
        self.points = {}  # the latest of each, by address
        self.log = []
        self.unexpected = []
        self.answers = []  # to requests, as (type, cause, whether it is negative)
        self._client = c104.Client(tick_rate_ms=50)
        self.link = self._client.add_connection("127.0.0.1", port, c104.Init.MUTED)
        self.station = self.link.add_station(common_address)

        # c104 checks the names and annotations of its callbacks' parameters.
        def on_value(
            point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
        ) -> c104.ResponseState:
            flags = {"invalid": c104.Quality.Invalid, "not topical": c104.Quality.NonTopical}
            quality = {name for name, flag in flags.items() if point.quality.value & flag.value}
            at = point.recorded_at and point.recorded_at.astimezone(UTC)
            self.points[point.io_address] = Heard(point.value, quality, at, message.cot.name)
            self.log.append((point.io_address, self.points[point.io_address]))
            return c104.ResponseState.SUCCESS

        def on_new_point(
            client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type
        ) -> None:
            station.add_point(io_address, point_type).on_receive(on_value)

        def on_unexpected(
            connection: c104.Connection, message: c104.IncomingMessage, cause: c104.Umc
        ) -> None:
            self.unexpected.append(cause.name)

        def on_frame(connection: c104.Connection, data: bytes) -> None:
            if len(data) > 6 and data[6] >= 45:
                self.answers.append((data[6], data[8] & 0x3F, bool(data[8] & 0x40)))

        self._client.on_new_point(on_new_point)
        self.link.on_unexpected_message(on_unexpected)
        self.link.on_receive_raw(on_frame)

    def __enter__(self):
        self._client.start()
        try:
            eventually(lambda: self.link.state == c104.ConnectionState.OPEN_MUTED)
            self.link.unmute()  # left to itself, c104 now and then sends no STARTDT
            eventually(lambda: self.link.state == c104.ConnectionState.OPEN)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._client.stop()

    def interrogate(self, common_address=None):
        """Give the points that came between the confirmation and the termination."""
        first, self.answers = len(self.log), []
        address = common_address or self.station.common_address
        self.link.interrogation(address, wait_for_response=False)  # its wait can miss a fast answer
        eventually(lambda: self.answers == [(100, 7, False), (100, 10, False)])
        return {at: heard for at, heard in self.log[first:] if "INTERROGATED" in heard.cause}
