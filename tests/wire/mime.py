"""Reads indirect content with Python's own MIME parser, and fetches it with curl."""

import email
import email.utils
import hashlib
import time


def parse(message):
    head = f"Content-Type: {message['Content-Type']}\r\n\r\n".encode()
    parsed = email.message_from_bytes(head + message.body)
    assert not any(part.defects for part in parsed.walk() if part is parsed)
    return parsed


def fetch(host, reference, *options):
    """The bytes that a message/external-body part refers to, checked against what it says."""
    assert reference.get_content_type() == "message/external-body"
    assert reference.get_param("access-type") == "URL"
    expiration = reference.get_param("expiration")
    assert expiration.endswith(" GMT")
    assert email.utils.parsedate_to_datetime(expiration).timestamp() > time.time()
    content = host.run("curl", "-sSf", *options, reference.get_param("url")).stdout
    assert int(reference.get_param("size")) == len(content)
    assert reference.get_param("hash") == hashlib.sha1(content).hexdigest()
    return content


def part(headers, content):
    return "".join(f"{name}: {value}\r\n" for name, value in headers.items()).encode() \
        + b"\r\n" + content


def multipart(boundary, *parts):
    dashes = f"--{boundary}".encode()
    return b"".join(dashes + b"\r\n" + each + b"\r\n" for each in parts) + dashes + b"--\r\n"
