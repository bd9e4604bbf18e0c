"""CURVE key files, in the certificate format that pyzmq and CZMQ read."""

import os
import re
from pathlib import Path

import zmq

from beamrig_profiles import limits
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.files import cannot_write, read_text

PUBLIC, SECRET = ".key", ".key_secret"


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Writes a new pair as STEM.key, to hand out, and STEM.key_secret, for its owner's eyes only."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    body = f'metadata\ncurve\n    public-key = "{public}"\n'
    files = {
        Path(f"{stem}{PUBLIC}"): (f"# A public CURVE key: give it to the other side.\n{body}", 0o644),
        Path(f"{stem}{SECRET}"): (
            f'# A secret CURVE key: keep it.\n{body}    secret-key = "{secret}"\n',
            0o600,
        ),
    }
    written: list[Path] = []
    try:
        for path, (text, mode) in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                written.append(path)
                file.write(text.encode())
    except BaseException as error:
        for made in written:
            made.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(
                f"{error.filename} exists, and is never overwritten; choose another name"
            ) from None
        if isinstance(error, OSError):
            raise cannot_write(path, error) from None
        raise
    return written[0], written[1]


def _key(path: Path, kind: str, suffix: str) -> bytes:
    text = read_text(path, limits.SETTINGS_BYTES)
    found = re.search(rf'^\s*{kind}-key\s*=\s*"([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})"', text, re.M)
    if found:
        try:
            zmq.curve_public(found[1].encode())  # refuses 40 characters that are not Z85
        except (zmq.ZMQError, ValueError):
            pass
        else:
            return found[1].encode()
    raise InputError(f"{path} holds no {kind} key; give a {suffix} file from beamrig keys")


def public_key(path: Path) -> bytes:
    """The key as 40 characters of Z85."""
    return _key(path, "public", PUBLIC)


def key_pair(path: Path) -> tuple[bytes, bytes]:
    """The public and the secret key of a secret file."""
    secret = _key(path, "secret", SECRET)
    return zmq.curve_public(secret), secret


def client_keys(paths: str) -> frozenset[bytes]:
    """The public keys in a list of files and folders of .key files, with commas between them."""
    keys: set[bytes] = set()
    for path in (Path(name).expanduser() for name in paths.split(",")):
        files = sorted(path.glob(f"*{PUBLIC}")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no {PUBLIC} file; copy each client's public key there")
        keys.update(map(public_key, files))
    return frozenset(keys)
