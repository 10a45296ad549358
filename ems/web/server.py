"""Opens the console's port and serves it until a signal."""

import asyncio
import logging
import os
import socket
import ssl
import sys
from contextlib import suppress
from pathlib import Path
from types import FrameType

import uvicorn

from ems.web.app import create_app
from ems.web.context import Context
from ems.web.options import Options
from models.console import Console, is_loopback
from models.errors import InputError

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 500


class ConsoleServer(uvicorn.Server):
    """It always ends in order, so that its jobs end too. Open requests get two seconds."""

    def __init__(self, context: Context, cert_path: Path | None = None, key_path: Path | None = None) -> None:
        config = uvicorn.Config(
            create_app(context),
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            limit_concurrency=_MOST_CONNECTIONS,
            timeout_graceful_shutdown=2,
            ssl_certfile=cert_path,
            ssl_keyfile=key_path,
        )
        super().__init__(config)
        logging.getLogger("uvicorn.error").addFilter(_is_no_cancellation)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """A second Ctrl-C would skip the ending."""
        if not self.should_exit:
            super().handle_exit(sig, frame)


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """A request that a stop cuts off is no fault of the program."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def serve(options: Options) -> None:
    logging.basicConfig(format="Console: %(message)s")
    logging.getLogger("ems.web").setLevel(logging.INFO)
    # If memory runs out, the kernel should take us and our jobs before the controller.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("800")
    cert_path, key_path = _certificate(options)
    with _listener(options.settings) as listener:
        context = Context(options)
        server = ConsoleServer(context, cert_path, key_path)
        _announce(context, listener.getsockname()[1])
        with suppress(KeyboardInterrupt):
            server.run([listener])


def _listener(settings: Console) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown address"
        raise InputError(
            f"cannot listen on {settings.host} port {settings.port}: {cause}. Choose another in [console] "
            "or on the command line"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _certificate(options: Options) -> tuple[Path | None, Path | None]:
    settings, beside = options.settings, options.site_path.parent
    if not settings.cert_file:
        return None, None
    cert_path, key_path = beside / settings.cert_file, beside / (settings.key_file or settings.cert_file)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert_path, key_path, password="")
    except OSError as error:
        raise InputError(
            f"{cert_path} and {key_path}: {error.strerror}. Give a certificate and its key, in PEM and "
            "with no passphrase"
        ) from None
    return cert_path, key_path


def _announce(context: Context, port: int) -> None:
    settings = context.options.settings
    host = socket.gethostname() if settings.host in ("0.0.0.0", "::") else settings.host
    url = f"http{'s' * bool(settings.cert_file)}://{f'[{host}]' if ':' in host else host}:{port}/"
    log.info("open %s and sign in with the token in %s", url, context.accounts.token_path)
    if not (is_loopback(settings.host) or settings.cert_file):
        log.warning("passwords will cross the network in the clear; set console.cert_file")
    # A terminal is a person; anything else may be a log, which must hold no secret.
    if sys.stdout.isatty():
        link = f"{url}#/sign-in/{context.sessions.new_ticket()}"
        print(f"This link signs you in, once and within ten minutes: {link}", flush=True)
