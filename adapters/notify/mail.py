"""E-mail over SMTP. It is plain text, and no header holds anyone's name."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from urllib.parse import unquote, urlsplit

from adapters.mqtt.address import waives_tls
from adapters.notify.sending import TIMEOUT_SECONDS, SendError, network_failure, tls_context
from gateway.core.errors import InvalidError
from gateway.core.hosts import is_loopback

if TYPE_CHECKING:
    from email.message import EmailMessage

_PORTS = {"smtp": 587, "smtps": 465}


@dataclass(frozen=True, slots=True)
class MailServer:
    host: str
    port: int
    tls: Literal["implicit", "starttls"] | None
    username: str | None
    password: str | None = field(repr=False)
    sender: str
    ca_file: Path | None = None

    @staticmethod
    def parse(url: str, sender: str, ca_file: Path | None = None) -> "MailServer":
        """Read `smtp_url`. Off this machine, `smtp://` demands STARTTLS unless it is waived."""
        with suppress(ValueError):
            parts = urlsplit(url)
            is_whole = url.count("@") == parts.netloc.count("@")  # or a password passes for a host
            if parts.scheme in _PORTS and parts.hostname and is_whole:
                is_plain = is_loopback(parts.hostname) or waives_tls(url)
                return MailServer(
                    parts.hostname,
                    parts.port or _PORTS[parts.scheme],
                    "implicit" if parts.scheme == "smtps" else None if is_plain else "starttls",
                    unquote(parts.username) if parts.username else None,
                    unquote(parts.password) if parts.password else None,
                    sender,
                    ca_file,
                )
        raise InvalidError("invalid_setting.smtp_url")

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    async def send(self, to: str, subject: str, body: str) -> None:
        """Return once the server has taken the message."""
        import aiosmtplib  # noqa: PLC0415

        client = aiosmtplib.SMTP(
            hostname=self.host,
            port=self.port,
            username=self.username,
            password=self.password,
            local_hostname=self._domain,  # or it asks the DNS for this machine's name
            use_tls=self.tls == "implicit",
            start_tls=self.tls == "starttls",
            tls_context=tls_context(self.ca_file) if self.tls else None,
        )
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                await client.connect()
                await client.sendmail(
                    self.sender, [to], self._message(to, subject, body).as_bytes()
                )
            with suppress(aiosmtplib.SMTPException, OSError):
                await client.quit(timeout=1)
        except aiosmtplib.SMTPRecipientsRefused as error:
            raise SendError("not_sent.recipient", status=error.recipients[0].code) from None
        except aiosmtplib.SMTPAuthenticationError:
            raise SendError("not_sent.login") from None
        except aiosmtplib.SMTPResponseException as error:
            raise SendError("not_sent.smtp", status=error.code) from None
        except OSError as error:
            raise network_failure(error) from None
        except aiosmtplib.SMTPException:
            raise SendError("not_sent.smtp_lacks") from None
        finally:
            client.close()

    @property
    def _domain(self) -> str:
        return self.sender.rpartition("@")[2]

    def _message(self, to: str, subject: str, body: str) -> "EmailMessage":
        from email import header, message, policy, utils  # noqa: PLC0415

        mail = message.EmailMessage(policy.SMTP.clone(cte_type="7bit"))
        mail["From"] = f"Relevo <{self.sender}>"
        mail["To"] = to
        # The policy's own folding doubles or drops the spaces beside words with accents.
        mail.set_raw("Subject", header.Header(subject, header_name="Subject").encode())
        mail["Date"] = utils.formatdate(usegmt=True)
        mail["Message-ID"] = utils.make_msgid(domain=self._domain)
        mail["Auto-Submitted"] = "auto-generated"  # RFC 3834: no out-of-office replies
        mail.set_content(body)
        return mail
