"""A viser server that is safe to leave running beside a robot.

By default viser listens on every interface, takes commands from any page that a browser has open, and can publish
itself through a relay on the internet. This server listens only at the given address, and does neither of the
other two things.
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
    """A viser server that listens only at the address `web`, and takes commands only from its own page.

    Raises:
        InputError: The address is not this machine's, or the installed version of viser does not let psmlab block
            commands from other web pages.
    """

    def __init__(self, web: Web) -> None:
        _check_can_listen(web)
        self._host = web.host
        # viser has no hook for checking requests, so `serve` is patched while viser starts its websocket server.
        with patch.object(websockets.asyncio.server, "serve", side_effect=self._serve_guarded) as serve, _quiet():
            super().__init__(web.host, web.port, label="psmlab", verbose=False)
        if not serve.called:
            self.stop()
            raise InputError(
                f"viser {viser.__version__} cannot be guarded against commands from other web pages, so psmlab will "
                "not serve the browser view with it. To get a supported version, run this in psmlab's folder: "
                "pip install '.[web]'"
            )
        self.gui.configure_theme(control_width="large", show_logo=False, show_share_button=False)
        self.gui.main_panel.dock_right()

    def request_share_url(self, verbose: bool = True) -> None:
        """Do nothing, in place of viser's method that publishes the view on the internet through a relay server.

        So the view is never published, even if a browser asks for that.
        """

    def stop(self) -> None:
        """Stop the web server, without letting the viser library print its message about stopping."""
        with _quiet():
            super().stop()

    def _serve_guarded(self, *arguments: Any, process_request: Any, **options: Any) -> Any:
        """Start viser's websocket server so that other web sites cannot control it, and return that server.

        A request with an unknown Host header is refused, and so is a websocket request whose Origin is another site.
        The page is sent with a header that forbids embedding it in another page.
        """

        def guarded(connection: Any, request: Any) -> Any:
            host, origin = (", ".join(request.headers.get_all(name)) for name in ("Host", "Origin"))
            if not self._is_allowed_host(host):
                return connection.respond(HTTPStatus.FORBIDDEN, "Open this page by its address, or as localhost.\n")
            if "Upgrade" in request.headers and origin not in (f"http://{host}", f"https://{host}"):
                return connection.respond(HTTPStatus.FORBIDDEN, "Only psmlab's own page may connect.\n")
            if page := process_request(connection, request):
                page.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
            return page

        return _serve(*arguments, process_request=guarded, **options)

    def _is_allowed_host(self, host: str) -> bool:
        """Return whether a request's Host header is an IP address, or a name by which this server is known.

        Any other name is refused because of DNS rebinding: another site could point a name of its own at this machine,
        and its page would then pass the check of the origin.
        """
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            allowed = {"localhost", self._host.lower()}
            if not is_loopback(self._host):
                allowed.add(socket.gethostname().lower())
            return name in allowed or bool(ipaddress.ip_address(name))
        return False


_serve = websockets.asyncio.server.serve
"""The original `serve` of websockets, which is kept because `Server` patches that name."""


def is_loopback(host: str) -> bool:
    """Return whether a host is "localhost" or an IPv4 loopback address, which only this machine can reach."""
    return host == "localhost" or host.startswith("127.")


def _check_can_listen(web: Web) -> None:
    """Raise `InputError` if this machine cannot listen on `web.host`. Given such a host, viser would hang."""
    try:
        socket.create_server((web.host, 0)).close()
    except OSError as error:
        raise InputError(
            f"Cannot listen on {web.host}: {error.strerror}. The host given with --listen must be this machine's name "
            "or one of its addresses."
        ) from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence viser's console within the block, so that it prints no banner."""
    with patch.object(rich.get_console(), "quiet", True):
        yield
