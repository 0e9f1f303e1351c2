"""Calls `kit` with NumPy's arrays in all their forms."""

import concurrent.futures
import multiprocessing
import pickle
import pydoc
import subprocess
import sys
import unittest

import kit
import numpy as np
import other
from numpy.testing import assert_array_equal as same

# The first call of an entry runs on a team, and those after a short one on the caller's thread.
AGAIN = range(4)


class Case(unittest.TestCase):
    def fails(self, code: str, text: str, function: object, *arguments: object, **keywords: object) -> None:
        with self.assertRaises(kit.Error) as caught:
            function(*arguments, **keywords)
        self.assertEqual(caught.exception.code, code)
        self.assertIn(text, str(caught.exception))


class Arguments(Case):
    def test_layouts_and_types(self) -> None:
        a = np.arange(35.0).reshape(5, 7)
        frozen = a.copy()
        frozen.flags.writeable = False
        unaligned = np.frombuffer(b"\0" + a.tobytes(), offset=1).reshape(5, 7)
        forms = [a, a.T, a[::-1, ::-2], a[1:4, 2:5], frozen, unaligned, np.broadcast_to(a[0], (3, 7)), a[:0], a[:, :0]]
        forms += [a.astype(kind) for kind in (">f8", "f4", "i4", "u1", "?")] + [a.tolist(), [[1, 2]]]
        for form in forms:
            same(kit.scale(form, 2), 2.0 * np.asarray(form, float), strict=True)

    def test_what_does_not_fit_is_input(self) -> None:
        self.fails("input", "`a` of `bump`: float64 cannot be cast safely to int64", kit.bump, np.zeros(2))
        self.fails("input", "complex128 cannot be cast safely", kit.total, np.zeros(2, complex))
        self.fails("input", "expected 1 dimensions, but it has 2", kit.total, np.zeros((2, 2)))
        self.fails("input", "masked", kit.total, np.ma.array([1.0], mask=[True]))
        self.fails("input", "256 does not fit uint8", kit.scalars, True, 256, 0, 0, 0.0)
        for junk in (None, "text", {}, [[1], [2, 3]], [1, None]):
            self.fails("input", "argument `a`", kit.total, junk)
        self.fails("shape", "kit.tes:9:", kit.shift, [1], [1, 2])
        self.fails("input", "`donate` takes names", kit.bump, [1], donate="b")
        self.assertRaises(TypeError, kit.total)

    def test_scalars_tuples_and_rows(self) -> None:
        self.assertEqual(kit.scalars(True, 255, -5, 2**64 - 2, 0.25), (False, 0, -6, 2**64 - 1, 0.5))
        self.assertEqual(kit.scalars(np.False_, c=np.uint8(1), i=1, x=3, u=0), (True, 2, 0, 1, 6.0))
        made = kit.pairs([(1, 0.5), (2, 1.5)], (10, 2.0))
        self.assertEqual(kit.pairs(made, (0, 1.0)).tolist(), [(11, 1.0), (12, 3.0)])
        first = np.array([1, 2])
        rows = kit.rows([first, [], first[::-1]])
        self.assertEqual(([row.tolist() for row in rows], first.tolist()), ([[-1, 2], [], [2, 1]], [1, 2]))


class Storage(Case):
    def test_an_argument_changes_only_if_it_is_donated(self) -> None:
        for _ in AGAIN:
            a = np.arange(3)
            same(kit.bump(a), [1, 1, 2])
            same(a, [0, 1, 2])
            self.assertTrue(np.shares_memory(kit.bump(a, donate="a"), a))
            a.flags.writeable = False
            same(kit.bump(a, donate="a"), [2, 1, 2])
            same(a, [1, 1, 2])

    def test_a_donation_spares_an_argument_in_the_same_memory(self) -> None:
        a = np.arange(100)
        same(kit.shift(a, a, donate="a"), np.arange(100)[::-1])

    def test_a_result_keeps_its_donor_alive(self) -> None:
        flipped = kit.flip(np.ones((300, 200), np.float32), donate="a")
        np.full((300, 200), 7, np.float32)
        self.assertEqual((flipped.shape, flipped.sum()), ((200, 300), 59999))

    def test_results_share_no_memory(self) -> None:
        a = np.ones(4)
        for arrays in ([a, *kit.same(a)], kit.halves(6), kit.halves(60000)):
            self.assertFalse(any(np.shares_memory(x, y) for x in arrays for y in arrays if x is not y))
        same(np.concatenate(kit.halves(5)), [0, 1, 2, 3, 4] * 2)


class Calls(Case):
    def test_a_good_call_follows_a_failure_in_a_parallel_loop(self) -> None:
        at = np.zeros(400_000, int)
        at[-7] = 2
        self.fails("bounds", "kit.tes:11:", kit.gather, [1.0, 2.0], at)
        self.assertEqual(other.total(kit.gather([1.0, 2.0, 3.0], at)), -400_002)

    def test_a_long_call_after_short_ones(self) -> None:
        for _ in AGAIN:
            self.assertEqual((kit.deep(2), kit.fibonacci(5), kit.spin([1], 1)[0]), (4, 5, 2))
        self.assertEqual(kit.deep(1_000_000), (pow(3, 1_000_000, 2000) - 1) // 2)
        self.assertEqual(kit.fibonacci(30), 832040)
        wanted = np.arange(1000)
        for _ in range(2000):
            wanted = (wanted * wanted + 1) % 1009
        same(kit.spin(np.arange(1000), 2000, donate="a"), wanted)

    def test_threads_and_forked_processes(self) -> None:
        arrays = [np.full(200_000, float(k)) for k in range(8)]
        wanted = [200_000 * k for k in range(8)]
        with concurrent.futures.ThreadPoolExecutor(4) as threads:
            self.assertEqual(list(threads.map(kit.total, arrays)), wanted)
        with multiprocessing.get_context("fork").Pool(2) as processes:
            self.assertEqual(processes.map(kit.total, arrays), wanted)
            self.fails("bounds", "kit.tes:7:", processes.apply, kit.bump, [[]])

    def test_a_pickle_needs_no_file_package_or_compiler(self) -> None:
        script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)([1, 2]))"
        done = subprocess.run(
            [sys.executable, "-I", "-c", script], input=pickle.dumps(kit.total), env={}, stdout=subprocess.PIPE
        )
        self.assertEqual(done.stdout, b"3.0\n")

    def test_help(self) -> None:
        page = pydoc.plain(pydoc.render_doc(kit))
        self.assertIn("scale(a: [n, m]f64, k: f64) -> [n, m]f64", page)
        self.assertIn("Each element times `k`.", page)
        self.assertIn("Works on a copy of `a`", pydoc.render_doc(kit.bump))
        self.assertNotIn("copy", kit.total.__doc__)


unittest.main()
