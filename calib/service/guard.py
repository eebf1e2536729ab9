"""What a request must pass before any route sees it: host, origin, token and size."""

import ipaddress
import re
import secrets
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.types import Message as AsgiMessage

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.service.wording import for_the_page

_COOKIE = "calib_token"
# What proxies and tunnels add to a request that they pass on.
_FORWARDING = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip")
_TOO_LARGE = Message("service.upload-too-large", megabytes=limits.SERVICE_UPLOAD_BYTES // 10**6)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _name_in(address: str) -> str:
    """The host's name, without any scheme and port."""
    try:
        return (
            address.lower()
            if _address(address)
            else urlsplit(address if "//" in address else f"//{address}").hostname or ""
        )
    except ValueError:
        return ""


def is_loopback(host: str) -> bool:
    return host == "localhost" or ((address := _address(host)) is not None and address.is_loopback)


def require_token(host: str, other_hosts: Collection[str], token: str | None) -> None:
    """Raise InputError unless there is a usable token, or only this machine is meant to reach the service."""
    public = [name for name in other_hosts if not is_loopback(_name_in(name))] if is_loopback(host) else [host]
    if public and not token:
        raise InputError(Message("service.needs-token", host=quoted(public[0]), token=secrets.token_hex(16)))
    if token and not re.fullmatch(r"[\w.~+-]+", token, re.ASCII):
        raise InputError(Message("service.bad-token"))


class Guard:
    """ASGI middleware that refuses a foreign host or origin, a missing token, and too large a body.

    A foreign Host is how a web page reaches a local service through its own domain (DNS rebinding).
    """

    def __init__(self, app: ASGIApp, host: str, other_hosts: Collection[str], token: str | None) -> None:
        self._app, self._token = app, token
        self._allowed = {_name_in(other) for other in other_hosts} - {""}
        self._hosts = {host.lower(), *self._allowed}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (refusal := self._answer_at_once(Request(scope))):
            return await refusal(scope, receive, send)
        received = 0

        async def counted() -> AsgiMessage:
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > limits.SERVICE_UPLOAD_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            return message

        await self._app(scope, counted, send)

    def _answer_at_once(self, request: Request) -> Response | None:
        """A refusal, or the redirect that sets the token's cookie. None if the request may go on to its route."""
        headers = request.headers
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_ours(host):
            return JSONResponse({"detail": Message("service.foreign-host")}, 403)
        if origin is not None and not self._is_own_page(origin.lower(), host):
            detail = Message("service.foreign-origin")
            return JSONResponse({"detail": detail, "message": for_the_page(detail)}, 403)
        is_guarded = request.scope["path"] != "/health"
        # A proxy may put the service's own address in Host, and then needs no --allow-host.
        if is_guarded and not self._token and any(name in headers for name in _FORWARDING):
            detail = Message("service.proxy-without-token")
            return JSONResponse({"detail": detail}, 403)
        if is_guarded and self._token:
            if request.scope["path"] == "/" and self._is_token(request.query_params.get("token", "")):
                welcome = RedirectResponse("/", 303)
                welcome.set_cookie(
                    _COOKIE, self._token, httponly=True, samesite="strict", secure=request.url.scheme == "https"
                )
                return welcome
            bearer = headers.get("authorization", "").removeprefix("Bearer ")
            if not self._is_token(bearer) and not self._is_token(request.cookies.get(_COOKIE, "")):
                detail = Message("service.send-token")
                return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
        length = headers.get("content-length", "")
        if length.isdigit() and int(length) > limits.SERVICE_UPLOAD_BYTES:
            return JSONResponse({"detail": _TOO_LARGE}, 413)
        return None

    def _is_own_page(self, origin: str, host: str) -> bool:
        """Whether `origin` is the service's own page.

        A proxy may send its own Host, while the browser's Origin has the name that was allowed.
        """
        scheme, _, place = origin.partition("://")
        return scheme in ("http", "https") and (place == host or _name_in(origin) in self._allowed)

    def _is_ours(self, host: str) -> bool:
        """Whether a Host header names this service."""
        name = _name_in(f"//{host}")
        listens_everywhere = not self._hosts.isdisjoint({"0.0.0.0", "::"})
        return is_loopback(name) or name in self._hosts or (listens_everywhere and _address(name) is not None)

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(), str(self._token).encode())
