#!/usr/bin/env python3
"""Packs a built compiler and the Python package as a wheel, and prints its path."""

import argparse
import base64
import hashlib
import platform
import stat
import subprocess
import zipfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

METADATA = """\
Metadata-Version: 2.1
Name: tessera
Version: {version}
Summary: A pure functional array language, its compiler, and its functions on NumPy arrays
License: Apache-2.0
Requires-Python: >=3.10
Requires-Dist: numpy>=1.23
Provides-Extra: dask
Requires-Dist: dask[array,distributed]; extra == "dask"
Description-Content-Type: text/markdown

{description}"""

WHEEL = """\
Wheel-Version: 1.0
Generator: tessera
Root-Is-Purelib: false
Tag: {tag}
"""


def pack(compiler: Path, folder: Path, compress: bool) -> Path:
    version = subprocess.run([compiler, "--version"], capture_output=True, text=True, check=True).stdout.split()[-1]
    name, tag = f"tessera-{version}", f"py3-none-linux_{platform.machine()}"
    info, script = f"{name}.dist-info", f"{name}.data/scripts/tessera"
    package = [path for path in sorted((HERE / "tessera").iterdir()) if path.suffix in (".py", ".typed")]
    description = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    files = {f"tessera/{path.name}": path.read_bytes() for path in package} | {
        script: compiler.read_bytes(),
        f"{info}/LICENSE": (ROOT / "LICENSE").read_bytes(),
        f"{info}/METADATA": METADATA.format(version=version, description=description).encode(),
        f"{info}/WHEEL": WHEEL.format(tag=tag).encode(),
    }
    record = [f"{path},sha256={digest(contents)},{len(contents)}\n" for path, contents in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()

    folder.mkdir(parents=True, exist_ok=True)
    wheel = folder / f"{name}-{tag}.whl"
    unfinished = wheel.with_suffix(".part")
    try:
        with zipfile.ZipFile(unfinished, "w") as archive:
            for path, contents in files.items():
                member = zipfile.ZipInfo(path)
                member.external_attr = (stat.S_IFREG | (0o755 if path == script else 0o644)) << 16
                archive.writestr(member, contents, zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED)
        unfinished.replace(wheel)
    finally:
        unfinished.unlink(missing_ok=True)
    return wheel


def digest(contents: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(contents).digest()).rstrip(b"=").decode()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("compiler", type=Path, help="the `tessera` executable")
    parser.add_argument("folder", type=Path, help="where the wheel goes")
    parser.add_argument("--stored", action="store_true", help="do not compress, which takes most of the time")
    options = parser.parse_args()
    print(pack(options.compiler.resolve(), options.folder, not options.stored))
