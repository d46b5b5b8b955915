"""Keeps the secrets that a layer's source can hold out of everything that we write or say."""

from __future__ import annotations

import re

_KEYS = r"pass(?:word|wd)?|pwd|secret|token|sig(?:nature)?|credential|api_?key|access_?key|authcfg|userpwd|bearer|cookie"
_SECRETS = (
    (re.compile(r"\|credential:[^|\n]*?(?=\||[\"')]+[.,:]?(?:\s|$)|\s|$)", re.I), ""),
    (re.compile(r"(://)[^/\s]*@"), r"\1"),
    # Signed URLs differ in what they call their keys, so the whole query goes.
    (re.compile(r"\?[\w.%-]+=[^\s\"']*"), ""),
    (re.compile(rf"((?:{_KEYS})\w*\s*=\s*)(?:'[^']*'|\"[^\"]*\"|[^\s&|;\"']+)", re.I), r"\1***"),
    (re.compile(r"(Authorization:\s*)(?:\w+ )?\S+", re.I), r"\1***"),
)


def redacted(text: str) -> str:
    for pattern, replacement in _SECRETS:
        text = pattern.sub(replacement, text)
    return text


def is_secret(key: str) -> bool:
    """For the name of a metadata item."""
    return bool(re.search(rf"(?<![a-z])(?:{_KEYS})(?![a-z])", key, re.I)) and key.lower() != "pass"


def file_stem(source: str) -> str:
    """What a file, URL or subdataset is called, with the dots that product names hold."""
    path = redacted(source).split("|")[0]
    variable = (
        re.fullmatch(r'\w{2,}:"?(.+?)"?:/*([^:"]+)', path)
        if "://" not in path or '"' in path
        else None
    )
    name = re.split(r"[\\/]", (variable[1] if variable else path).rstrip("\\/"))[-1]
    name = re.sub(r"\.[A-Za-z]\w{1,5}$", "", name)
    return f"{name} {variable[2]}" if variable else name
