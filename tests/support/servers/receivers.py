"""A real HTTP receiver and a real mail server, on loopback."""

import asyncio
import json
import re
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from aiosmtpd.smtp import SMTP

from tests.support.server import eventually


class Call(NamedTuple):
    path: str
    headers: dict
    body: bytes
    status: int

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """It answers with `status`. One that is not `up` keeps its port, and refuses connections."""

    def __init__(self, up=True, tls=None):
        self.calls, self.status, self.headers, self.endless = [], 204, {}, False
        self.awake = threading.Event()  # cleared, it takes calls and does not answer them
        self.awake.set()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler, bind_and_activate=False)
        self._server.receiver = self
        self._server.handle_error = lambda *_: None  # a client may hang up
        self._server.server_bind()
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_address[1]
        self.url = f"http://127.0.0.1:{self.port}/hook"
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.02,))
        if up:
            self.come_up()

    def come_up(self):
        self._server.server_activate()
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.awake.set()
        if self._thread.is_alive():
            self._server.shutdown()
        self._server.server_close()

    @property
    def taken(self):
        return [call.json for call in self.calls if call.status < 300]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        receiver = self.server.receiver
        body, status = self.rfile.read(int(self.headers["content-length"])), receiver.status
        headers = {name.lower(): value for name, value in self.headers.items()}
        receiver.calls.append(Call(self.path, headers, body, status))
        receiver.awake.wait()
        self.send_response(status)
        for name, value in ({} if receiver.endless else {"Content-Length": 0}).items():
            self.send_header(name, value)
        for name, value in receiver.headers.items():
            self.send_header(name, value)
        self.end_headers()
        while receiver.endless:
            self.wfile.write(b"x" * 4096)

    def log_message(self, *_):
        pass


class Mail:
    def __init__(self, envelope):
        self.to = envelope.rcpt_tos
        self.message = message_from_bytes(envelope.content, policy=policy.default)
        self.subject = str(self.message["Subject"])
        self.text = self.message.get_content().replace("\r\n", "\n")

    @property
    def link(self):
        (found,) = re.findall(r"^http\S+$", self.text, re.MULTILINE)
        return found


class MailServer:
    """It refuses the addresses in `unknown`. `options` are aiosmtpd's, and `tls` is for smtps."""

    def __init__(self, tls=None, **options):
        self.mails, self.unknown = [], set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        listening = self._loop.create_server(
            lambda: SMTP(self, hostname="mail.test", loop=self._loop, **options),
            *("127.0.0.1", 0),
            ssl=tls,
        )
        self._server = asyncio.run_coroutine_threadsafe(listening, self._loop).result()
        self.port = self._server.sockets[0].getsockname()[1]
        self.settings = {
            "RELEVO_SMTP_URL": f"smtp://127.0.0.1:{self.port}",
            "RELEVO_SMTP_FROM": "relevo@operator.test",
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._server.close)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def handle_RCPT(self, _server, _session, envelope, address, _options):  # noqa: N802
        if address in self.unknown:
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
        self.mails.append(Mail(envelope))
        return "250 OK"

    def to(self, address):
        return [mail for mail in self.mails if address in mail.to]

    def wait_for(self, address, words=""):
        """Return the first mail to this address with these words in its subject."""
        return eventually(lambda: [m for m in self.to(address) if words in m.subject])[0]
