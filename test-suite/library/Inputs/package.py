"""Tries `tessera.load` and `tessera.compile`, in a folder of its own, where `links` has a line for each build."""

import concurrent.futures
import inspect
import pickle
import platform
import subprocess
import unittest
from pathlib import Path

import tessera


def builds() -> int:
    return len(Path("links").read_text().split())


class Package(unittest.TestCase):
    def test_the_cache_notices_a_changed_import(self) -> None:
        Path("factor.tes").write_text("const k = 2")
        Path("user.tes").write_text('import "factor.tes" as f\nentry main(x: i64) = f.k * x')
        with concurrent.futures.ThreadPoolExecutor(2) as threads:
            first, second = threads.map(tessera.load, ["user.tes"] * 2)
        before = builds()
        self.assertEqual(
            [first.main(5), second.main(5), tessera.load("user.tes").main(5), builds()], [10] * 3 + [before]
        )
        sent = pickle.loads(pickle.dumps(first))
        self.assertEqual((sent.main(1), sent.Error), (2, tessera.Error))
        Path("factor.tes").write_text("const k = 3")
        self.assertEqual([tessera.load("user.tes").main(5), first.main(5)], [15, 10])

    def test_diagnostics(self) -> None:
        with self.assertRaises(tessera.CompileError) as caught:
            tessera.compile("entry main(x: i64) = x + 1.5", "mixed")
        error = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual(error.code, "type")
        self.assertRegex(error.diagnostic, r"mixed\.tes:1:\d+(?s:.*)x \+ 1\.5")
        self.assertRaisesRegex(tessera.CompileError, "no such file", tessera.load, "absent.tes")
        self.assertRaisesRegex(tessera.CompileError, "has no entry", tessera.compile, "def f() = 1")
        for _ in "built", "cached":
            with self.assertWarnsRegex(tessera.CompileWarning, "bounds"):
                doomed = tessera.compile("entry main() = [1, 2][2]")
            self.assertRaises(tessera.Error, doomed.main)

    def test_names_stay_plain_text(self) -> None:
        name = "-o 2,größe $(x) '\"*\\"
        Path("one.tes").write_text("const one = 1")
        module = tessera.compile(
            r'''import "one.tes" as m
            # Ends a comment */ or a string """ '''
            + "'''"
            + r""" \N ??/
            entry class(int: i64, lambda: i64, error: i64, donate: i64, result: i64, self: i64, NULL: i64) =
              int + lambda + error + donate + result + self + NULL
            entry Error(class: (i64, i64), class_0: i64) = class.0 - class_0
            entry print() = m.one""",
            name,
        )
        self.assertEqual(module.class_(1, 2, 3, 4, 5, self_=6, NULL=7), 28)
        self.assertEqual((module.Error_(**{"class": (5, 0), "class_0": 2}), module.print()), (3, 1))
        self.assertIs(module.Error, tessera.Error)
        self.assertIn("Ends a comment */ or a string \"\"\" ''' \\N ??/", inspect.getdoc(getattr(module, "class")))

    def test_names_in_a_header(self) -> None:
        Path("static.tes").write_text("# */ ??/\nentry cast(new: [n]u8, int64_t: i64, errno: f32, error: bool) = n")
        subprocess.run(["tessera", "build", "--lib", "static.tes"], check=True)
        self.assertIn("int static_cast_(const tessera_array1_u8 *new_, ", Path("static.h").read_text())
        for language in "c", "c++":
            command = ["cc", "-x", language, "-fsyntax-only", "-Wall", "-Werror", "-include", "errno.h", "static.h"]
            subprocess.run(command, check=True)

    @unittest.skipUnless(platform.machine() == "x86_64", "it names processors of that kind")
    def test_code_for_another_processor_says_so(self) -> None:
        cpu, lacking = (
            ("sapphirerapids", "avx512fp16") if " sse4a" in Path("/proc/cpuinfo").read_text() else ("znver1", "sse4a")
        )
        foreign = pickle.loads(pickle.dumps(tessera.compile("entry main() = 1", cpu=cpu).main))
        self.assertRaisesRegex(tessera.Error, f"this processor cannot run the library: it lacks .*{lacking}", foreign)
        self.assertRaisesRegex(
            tessera.CompileError, "stops at `--emit=obj`", tessera.compile, "entry f() = 1", cpu="aarch64"
        )


unittest.main()
