"""Finds the parts of an xlsx or xlsb file, which is a zip archive."""

import posixpath
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile


class Parts:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        # Excel minds neither the case of a name nor the kind of its slashes.
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        self.book = next((path for path in self._links("").values() if "workbook" in path), "xl/workbook.xml")

    def __contains__(self, path: str) -> bool:
        return path in self._names

    def open(self, path: str) -> IO[bytes]:
        return self._archive.open(self._names[path])

    def book_links(self) -> dict[str, str]:
        """The paths of the sheets, among others, by the keys that the workbook has for them."""
        return self._links(self.book)

    def _links(self, path: str) -> dict[str, str]:
        folder, name = posixpath.split(path)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        if listing not in self:
            return {}
        with self.open(listing) as stream:
            targets = {link.get("Id", ""): link.get("Target", "") for link in ElementTree.parse(stream).getroot()}
        links = {}
        for key, target in targets.items():
            within = "" if target.startswith("xl/") else folder
            links[key] = posixpath.normpath(posixpath.join(within, target)).lstrip("/").lower()
        return links
