"""Configures lit, which supplies `config` and `lit_config`."""

import os
import sys
from pathlib import Path

suite = Path(__file__).resolve().parent
sys.path.insert(0, str(suite / "support"))

from suite_format import SuiteFormat  # noqa: E402

tools = Path(os.environ.get("TESSERA_BIN", suite.parent / "target/release")).resolve()
if not (tools / "tessera").exists():
    lit_config.fatal(f"there is no `tessera` in {tools}: run `./x test`, or set TESSERA_BIN")
llvm = Path(os.environ.get("MLIR_SYS_220_PREFIX", "/usr/lib/llvm-22"))

config.name = "tessera"
config.test_format = SuiteFormat()
config.suffixes = [".tes", ".tir", ".test"]
config.excludes = ["modules", "Inputs", "kernels"]
config.test_source_root = str(suite)
config.test_exec_root = str(tools / "test-suite")
config.environment["PATH"] = os.pathsep.join([str(tools), str(llvm / "bin"), os.environ["PATH"]])
config.environment["TESSERA_VERIFY"] = "1"
config.environment["TESSERA_CACHE"] = "off"
config.environment["PYTHONPATH"] = str(suite.parent / "tools/python")
config.environment["PYTHONDONTWRITEBYTECODE"] = "1"
config.substitutions += [
    ("%python", sys.executable),
    # `%after PASS FILE` prints the IR of a source file as it is after that pass.
    ("%after", f"sh {suite / 'support/after.sh'}"),
    ("%agrees", f"sh {suite / 'support/agrees.sh'} %t"),
    ("%root", str(suite.parent)),
    # `%exits 2 COMMAND` succeeds if COMMAND exits with 2. Unlike `not`, it does not take a crash for an error message.
    ("%exits", f"sh {suite / 'support/exits.sh'}"),
]
