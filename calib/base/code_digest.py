"""Between releases, the code changes under one version number. Imports nothing heavy."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def code_digest() -> str:
    files = sorted(Path(__file__).parent.parent.rglob("*.py"), key=lambda path: path.parts)
    return hashlib.sha256(b"".join(path.read_bytes() for path in files).replace(b"\r\n", b"\n")).hexdigest()[:12]
