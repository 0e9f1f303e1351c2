"""cut_short.py PROGRAM: stops commands on their way, in the current folder, and looks at what they leave."""

import os
import resource
import signal
import subprocess
import sys
import unittest
from pathlib import Path

PROGRAM = sys.argv.pop()
SETTINGS = {"TMPDIR": "tmp", "TESSERA_CACHE": "cache"}
OLD = {"out/add.h": b"old", "out/add.py": b"old", "out/libadd.so": b"old", "out/result.npy": b"old"}


def start(*words: str, limit: tuple[int, int] | None = None, **variables: str) -> subprocess.Popen:
    def prepare() -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if limit:
            resource.setrlimit(limit[0], (limit[1], limit[1]))

    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    environment = os.environ | SETTINGS | variables
    return subprocess.Popen(words, env=environment, preexec_fn=prepare, start_new_session=True, text=True, **pipes)


class CutShort(unittest.TestCase):
    def setUp(self) -> None:
        for folder in "tmp", "cache", "out":
            Path(folder).mkdir(exist_ok=True)
        for name, contents in OLD.items():
            Path(name).write_bytes(contents)

    def ends(self, process: subprocess.Popen, status: int, message: str = "", given: str = "") -> None:
        said = process.communicate(given)[1]
        self.assertEqual(process.returncode, status, said)
        self.assertRegex(said, message or "^$")
        self.assertEqual({str(path): path.is_file() and path.read_bytes() for path in Path().glob("*/*")}, OLD)

    def test_a_full_disk(self) -> None:
        full = (resource.RLIMIT_FSIZE, 100_000)
        for command in ["run"], ["build", "--lib", "--cache", "-o", "out"]:
            self.ends(start("tessera", *command, PROGRAM, limit=full), 1, r"error\[output\]: cannot write")

    def test_one_file_of_a_library_cannot_be_written(self) -> None:
        Path("out/add.py").unlink()
        Path("out/add.py").symlink_to("/dev/full")
        process = start("tessera", "build", "--lib", "-o", "out", PROGRAM, TESSERA_CACHE="off")
        process.wait()
        Path("out/add.py").unlink()
        Path("out/add.py").write_bytes(b"old")
        self.ends(process, 1, r"error\[output\]: cannot write `out/add.py`: No space left")

    def signalled_while_linking(self, number: int) -> subprocess.Popen:
        Path("slow_cc").write_text('echo half > "$2"; echo > started; exec sleep 60')
        os.mkfifo("started")
        process = start("tessera", "build", "--lib", "--cache", "-o", "out", PROGRAM, CC="sh slow_cc")
        Path("started").read_text()
        Path("started").unlink()
        process.send_signal(number)
        process.wait()
        os.killpg(process.pid, signal.SIGKILL)
        return process

    def test_ctrl_c(self) -> None:
        self.ends(self.signalled_while_linking(signal.SIGINT), -signal.SIGINT)

    def test_a_crash_says_where_and_how_to_report_it(self) -> None:
        process = self.signalled_while_linking(signal.SIGSEGV)
        self.ends(process, 70, "internal error: an invalid address, in stage `link`\n.*Please report it")

    def test_the_compiler_is_refused_memory(self) -> None:
        large = f"entry main() = [{'1, ' * 2_000_000}]"
        process = start("tessera", "run", "--stdin", "large.tes", limit=(resource.RLIMIT_DATA, 60 << 20))
        self.ends(process, 1, r"error\[memory\]: the system refused more memory, in stage `front end`", large)

    def test_a_program_is_cut_short(self) -> None:
        self.ends(start("tessera", "build", "--stdin", "zeros.tes"), 0, given="entry main(n: i64) = fill(0, n)")
        save = ["./zeros", "-o", "out/result.npy"]
        self.ends(start(*save, "100000", limit=(resource.RLIMIT_FSIZE, 1000)), 1, r"error\[output\]")
        self.ends(start(*save, "100000000", limit=(resource.RLIMIT_AS, 500 << 20)), 1, r"error\[memory\]")


unittest.main()
