"""viser's server, made safe to leave running beside a robot.

By itself it listens on every interface, takes commands from any page that a browser has open, and can publish itself
through a relay on the internet.
"""

import ipaddress
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

import rich
import viser
import websockets.asyncio.server

from ...common.errors import InputError
from ..window import Web


class Server(viser.ViserServer):
    def __init__(self, web: Web) -> None:
        _check_can_listen(web)
        self._host = web.host
        # viser has no hook for requests, so ours is slipped in while it starts its websocket.
        with patch.object(websockets.asyncio.server, "serve", side_effect=self._serve_guarded) as serve, _quiet():
            super().__init__(web.host, web.port, label="psmlab", verbose=False)
        if not serve.called:
            self.stop()
            raise InputError(f"viser {viser.__version__} cannot be guarded. In psmlab's folder: pip install '.[web]'")
        self.gui.configure_theme(control_width="large", show_logo=False, show_share_button=False)
        self.gui.main_panel.dock_right()

    def request_share_url(self, verbose: bool = True) -> None:
        """Never, whatever a page asks."""

    def stop(self) -> None:
        with _quiet():
            super().stop()

    def _serve_guarded(self, *arguments: Any, process_request: Any, **options: Any) -> Any:
        def guarded(connection: Any, request: Any) -> Any:
            host, origin = (", ".join(request.headers.get_all(name)) for name in ("Host", "Origin"))
            if not self._is_ours(host):
                return connection.respond(HTTPStatus.FORBIDDEN, "Open this page by its address, or as localhost.\n")
            if "Upgrade" in request.headers and origin not in (f"http://{host}", f"https://{host}"):
                return connection.respond(HTTPStatus.FORBIDDEN, "Only psmlab's own page may connect.\n")
            if page := process_request(connection, request):
                page.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
            return page

        return _serve(*arguments, process_request=guarded, **options)

    def _is_ours(self, host: str) -> bool:
        """Another site could point a name of its own at this machine, and would then pass for our origin."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            own = {"localhost", self._host.lower(), *[socket.gethostname().lower()] * (not is_loopback(self._host))}
            return name in own or bool(ipaddress.ip_address(name))
        return False


_serve = websockets.asyncio.server.serve


def is_loopback(host: str) -> bool:
    return host == "localhost" or host.startswith("127.")


def _check_can_listen(web: Web) -> None:
    """viser would wait for ever."""
    try:
        socket.create_server((web.host, 0)).close()
    except OSError as error:
        raise InputError(f"Cannot listen on {web.host}, which must be this machine's: {error.strerror}.") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """It would print a banner."""
    with patch.object(rich.get_console(), "quiet", True):
        yield
