"""What a request must pass before any route sees it: host, origin, token and size."""

import ipaddress
import secrets
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from calib.base import limits

_COOKIE = "calib_token"
_TOO_LARGE = f"An upload may have {limits.SERVICE_UPLOAD_BYTES // 10**6} MB at most. Zip it, or use calib fit."


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    return host == "localhost" or ((address := _address(host)) is not None and address.is_loopback)


class Guard:
    """A foreign Host is how a web page reaches a local service through its own domain (DNS rebinding)."""

    def __init__(self, app: ASGIApp, hosts: Collection[str], token: str | None) -> None:
        self._app, self._hosts, self._token = app, {host.lower() for host in hosts}, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (refusal := self._answer_at_once(Request(scope))):
            return await refusal(scope, receive, send)
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > limits.SERVICE_UPLOAD_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            return message

        await self._app(scope, counted, send)

    def _answer_at_once(self, request: Request) -> Response | None:
        headers = request.headers
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_ours(host):
            return JSONResponse(
                {"detail": "This Host is not the service's. If it should be, start it with --allow-host."}, 403
            )
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return JSONResponse({"detail": "Requests from other sites are refused."}, 403)
        if self._token and request.scope["path"] != "/health":
            if request.scope["path"] == "/" and self._is_token(request.query_params.get("token", "")):
                welcome = RedirectResponse("/", 303)
                welcome.set_cookie(_COOKIE, self._token, httponly=True, samesite="strict")
                return welcome
            bearer = headers.get("authorization", "").removeprefix("Bearer ")
            if not self._is_token(bearer) and not self._is_token(request.cookies.get(_COOKIE, "")):
                detail = "Send the token as Authorization: Bearer TOKEN, or open /?token=TOKEN in a browser."
                return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
        length = headers.get("content-length", "")
        if length.isdigit() and int(length) > limits.SERVICE_UPLOAD_BYTES:
            return JSONResponse({"detail": _TOO_LARGE}, 413)
        return None

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        listens_everywhere = not self._hosts.isdisjoint({"0.0.0.0", "::"})
        return is_loopback(name) or name in self._hosts or (listens_everywhere and _address(name) is not None)

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(), str(self._token).encode())
