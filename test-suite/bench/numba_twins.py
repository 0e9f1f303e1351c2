"""PolyBench as a Numba user would write it: the loops of the C twins, with `prange` where those have OpenMP."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from inputs import Array
from numba import prange

Function = TypeVar("Function", bound=Callable[..., Any])
TWINS: dict[str, Callable[..., Any]] = {}
STRIP = 256


def twin(name: str | None = None, parallel: bool = True) -> Callable[[Function], Function]:
    """Compiles a function, and lists it under its kernel's name if it is given one."""

    def compiled(function: Function) -> Function:
        native = numba.njit(function, parallel=parallel, fastmath=True, error_model="numpy")
        if name:
            TWINS[name] = native
        return cast(Function, native)

    return compiled


# Numba vectorises a loop only if its index is plainly not negative, so the inner loops count from 0 over slices.
@twin(parallel=False)
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for k in range(len(x)):
        total += x[k] * y[k]
    return total


@twin(parallel=False)
def add_multiple(y: Array, factor: float, x: Array) -> None:
    for k in range(len(y)):
        y[k] += factor * x[k]


@twin()
def add_product(c: Array, alpha: float, a: Array, b: Array) -> Array:
    for i in prange(len(a)):
        for k in range(len(b)):
            add_multiple(c[i], alpha * a[i, k], b[k])
    return c


@twin(parallel=False)
def product(a: Array, b: Array) -> Array:
    return add_product(np.zeros((len(a), b.shape[1])), 1.0, a, b)


@twin()
def apply(a: Array, x: Array) -> Array:
    y = np.empty(len(a))
    for i in prange(len(a)):
        y[i] = dot(a[i], x)
    return y


@twin()
def apply_transpose(a: Array, x: Array) -> Array:
    parts = np.zeros((-(-len(a) // STRIP), a.shape[1]))
    for part in prange(len(parts)):
        for i in range(part * STRIP, min(len(a), (part + 1) * STRIP)):
            add_multiple(parts[part], x[i], a[i])
    total: Array = parts.sum(axis=0)
    return total


@twin(parallel=False)
def balanced(turn: int, n: int) -> int:
    """Takes rows from both ends in turn, because `prange` deals out equal blocks and a triangle's rows differ."""
    return turn // 2 if turn % 2 == 0 else n - 1 - turn // 2


@twin()
def gram(x: Array) -> Array:
    n, m = x.shape
    c = np.zeros((m, m))
    for turn in prange(m):
        i = balanced(turn, m)
        for k in range(n):
            add_multiple(c[i, i:], x[k, i], x[k, i:])
        for j in range(i, m):
            c[j, i] = c[i, j]
    return c


@twin("covariance")
def covariance(data: Array) -> Array:
    return gram(data - data.sum(axis=0) / len(data)) / (len(data) - 1)


@twin("correlation")
def correlation(data: Array) -> Array:
    centred = data - data.sum(axis=0) / len(data)
    deviation = np.sqrt((centred * centred).sum(axis=0) / len(data))
    c = gram(centred / (np.sqrt(len(data)) * np.where(deviation <= 0.1, 1.0, deviation)))
    np.fill_diagonal(c, 1.0)
    return c


@twin("gemm")
def gemm(alpha: float, beta: float, c: Array, a: Array, b: Array) -> Array:
    return add_product(beta * c, alpha, a, b)


@twin("2mm")
def two_products(alpha: float, beta: float, a: Array, b: Array, c: Array, d: Array) -> Array:
    return add_product(beta * d, alpha, product(a, b), c)


@twin("3mm", parallel=False)
def three_products(a: Array, b: Array, c: Array, d: Array) -> Array:
    return product(product(a, b), product(c, d))


@twin("doitgen", parallel=False)
def doitgen(a: Array, c: Array) -> Array:
    return product(a.reshape(-1, len(c)), c)


@twin("gemver")
def gemver(
    alpha: float,
    beta: float,
    a: Array,
    u1: Array,
    v1: Array,
    u2: Array,
    v2: Array,
    w: Array,
    x: Array,
    y: Array,
    z: Array,
) -> tuple[Array, Array, Array]:
    for i in prange(len(a)):
        for j in range(len(a)):
            a[i, j] += u1[i] * v1[j] + u2[i] * v2[j]
    x = x + beta * apply_transpose(a, y) + z
    return a, x, w + alpha * apply(a, x)


@twin("gesummv", parallel=False)
def gesummv(alpha: float, beta: float, a: Array, b: Array, x: Array) -> Array:
    return alpha * apply(a, x) + beta * apply(b, x)


@twin("atax", parallel=False)
def atax(a: Array, x: Array) -> Array:
    return apply_transpose(a, apply(a, x))


@twin("bicg", parallel=False)
def bicg(a: Array, p: Array, r: Array) -> tuple[Array, Array]:
    return apply_transpose(a, r), apply(a, p)


@twin("mvt", parallel=False)
def mvt(a: Array, x1: Array, x2: Array, y1: Array, y2: Array) -> tuple[Array, Array]:
    return x1 + apply(a, y1), x2 + apply_transpose(a, y2)


@twin("symm")
def symm(alpha: float, beta: float, c: Array, a: Array, b: Array) -> Array:
    for i in prange(len(a)):
        c[i] *= beta
        for k in range(len(a)):
            add_multiple(c[i], alpha * (a[i, k] if k < i else a[k, i]), b[k])
    return c


@twin("syrk")
def syrk(alpha: float, beta: float, c: Array, a: Array) -> Array:
    for turn in prange(len(a)):
        i = balanced(turn, len(a))
        for j in range(i + 1):
            c[i, j] = alpha * dot(a[i], a[j]) + beta * c[i, j]
    return c


@twin("syr2k")
def syr2k(alpha: float, beta: float, c: Array, a: Array, b: Array) -> Array:
    for turn in prange(len(a)):
        i = balanced(turn, len(a))
        for j in range(i + 1):
            c[i, j] = alpha * (dot(a[i], b[j]) + dot(b[i], a[j])) + beta * c[i, j]
    return c


@twin("trmm")
def trmm(alpha: float, a: Array, b: Array) -> Array:
    c = alpha * b
    for turn in prange(len(a)):
        i = balanced(turn, len(a))
        for k in range(i + 1, len(a)):
            add_multiple(c[i], alpha * a[k, i], b[k])
    return c


@twin("cholesky")
def cholesky(a: Array) -> Array:
    for j in range(len(a)):
        a[j, j] = np.sqrt(a[j, j] - dot(a[j, :j], a[j, :j]))
        for i in prange(j + 1, len(a)):
            a[i, j] = (a[i, j] - dot(a[i, :j], a[j, :j])) / a[j, j]
            a[j, i] = 0.0
    return a


@twin("lu")
def lu(a: Array) -> Array:
    for k in range(len(a)):
        for i in prange(k + 1, len(a)):
            a[i, k] /= a[k, k]
            add_multiple(a[i, k + 1 :], -a[i, k], a[k, k + 1 :])
    return a


@twin("ludcmp", parallel=False)
def ludcmp(a: Array, x: Array) -> Array:
    f = lu(a)
    for i in range(len(x)):
        x[i] -= dot(f[i, :i], x[:i])
    for i in range(len(x) - 1, -1, -1):
        x[i] = (x[i] - dot(f[i, i + 1 :], x[i + 1 :])) / f[i, i]
    return x


@twin("trisolv", parallel=False)
def trisolv(lower: Array, x: Array) -> Array:
    for i in range(len(x)):
        x[i] = (x[i] - dot(lower[i, :i], x[:i])) / lower[i, i]
    return x


@twin("durbin", parallel=False)
def durbin(r: Array) -> Array:
    n, beta, reversed_r = len(r), 1.0, r[::-1].copy()
    y, mirror, spare = np.zeros(n), np.zeros(n), np.zeros(n)
    for k in range(n):
        alpha = -(r[k] + dot(reversed_r[n - k :], y[:k])) / beta
        backwards = mirror[n - k :]
        for i in range(k):
            spare[i] = y[i] + alpha * backwards[i]
            backwards[i] += alpha * y[i]
        spare[k] = mirror[n - k - 1] = alpha
        y, spare, beta = spare, y, beta * (1 - alpha * alpha)
    return y


@twin("gramschmidt")
def gramschmidt(a: Array) -> tuple[Array, Array]:
    q, r = a.T.copy(), np.zeros((a.shape[1], a.shape[1]))
    for k in range(len(q)):
        r[k, k] = np.sqrt(dot(q[k], q[k]))
        for i in range(len(a)):
            q[k, i] /= r[k, k]
        for j in prange(k + 1, len(q)):
            r[k, j] = dot(q[k], q[j])
            add_multiple(q[j], -r[k, j], q[k])
    return q.T.copy(), r


@twin()
def smooth_rows(alpha: float, x: Array) -> Array:
    decay = np.exp(-alpha)
    a1 = (1 - decay) ** 2 / (1 + 2 * alpha * decay - np.exp(2 * alpha))
    a2, a3, a4 = a1 * decay * (alpha - 1), a1 * decay * (alpha + 1), -a1 * decay * decay
    b1, b2 = 2.0**-alpha, -decay * decay
    y = np.empty_like(x)
    for i in prange(len(x)):
        x1 = x2 = y1 = y2 = 0.0
        for j in range(x.shape[1]):
            x1, y1, y2 = x[i, j], a1 * x[i, j] + a2 * x1 + b2 * y2 + b1 * y1, y1
            y[i, j] = y1
        x1 = y1 = y2 = 0.0
        for j in range(x.shape[1] - 1, -1, -1):
            x1, x2, y1, y2 = x[i, j], x1, a3 * x1 + a4 * x2 + b2 * y2 + b1 * y1, y1
            y[i, j] += y1
    return y


@twin()
def transposed(x: Array) -> Array:
    n, m = x.shape
    y = np.empty((m, n), x.dtype)
    for block in prange(-(-m // 16)):
        for i in range(n):
            for j in range(16 * block, min(m, 16 * block + 16)):
                y[j, i] = x[i, j]
    return y


@twin("deriche", parallel=False)
def deriche(alpha: float, image: Array) -> Array:
    return transposed(smooth_rows(alpha, transposed(smooth_rows(alpha, image))))


@twin("floyd-warshall")
def floyd_warshall(d: Array) -> Array:
    for k in range(len(d)):
        from_k = d[k].copy()
        for i in prange(len(d)):
            row, to_k = d[i], d[i, k]
            for j in range(len(row)):
                row[j] = min(row[j], np.int32(to_k + from_k[j]))
    return d


@twin("nussinov", parallel=False)
def nussinov(base: Array) -> Array:
    n = len(base)
    pairs = np.zeros((n, n), np.int32)
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            pairs[i, j] = pairs[i + 1, j - 1] + (i < j - 1 and base[i] + base[j] == 3)
        for k in range(i, n - 1):
            before, row, after = pairs[i, k], pairs[i, k + 1 :], pairs[k + 1, k + 1 :]
            for j in range(len(row)):
                row[j] = max(row[j], np.int32(before + after[j]))
    return pairs


@twin(parallel=False)
def elimination_factors(n: int, off: float) -> Array:
    p = np.zeros(n)
    for k in range(1, n - 1):
        p[k] = -off / (off * p[k - 1] + 1 - 2 * off)
    return p


@twin("adi")
def adi(u: Array, steps: int) -> Array:
    n = len(u)
    a, d = -n * n / steps, -0.5 * n * n / steps
    column_p, row_p, v = elimination_factors(n, a), elimination_factors(n, d), np.ones((n, n))
    for _ in range(steps):
        for strip in prange(-(-(n - 2) // STRIP)):
            first, end = 1 + strip * STRIP, min(n - 1, 1 + (strip + 1) * STRIP)
            for i in range(1, n - 1):
                old, above, new = u[i, first - 1 :], v[i - 1, first:end], v[i, first:end]
                for j in range(len(new)):
                    new[j] = column_p[i] * (above[j] - ((1 + 2 * d) * old[j + 1] - d * (old[j] + old[j + 2])) / a)
            for i in range(n - 2, 0, -1):
                add_multiple(v[i, first:end], column_p[i], v[i + 1, first:end])
        for i in prange(1, n - 1):
            last = u[i, 0] = u[i, n - 1] = 1.0
            for j in range(1, n - 1):
                last = u[i, j] = row_p[j] * (last - ((1 + 2 * a) * v[i, j] - a * (v[i - 1, j] + v[i + 1, j])) / d)
            last = 1.0
            for j in range(n - 2, 0, -1):
                last = u[i, j] = u[i, j] + row_p[j] * last
    return u


@twin("fdtd-2d")
def fdtd(ex: Array, ey: Array, hz: Array, source: Array) -> tuple[Array, Array, Array]:
    n, m = ex.shape
    for t in range(len(source)):
        for i in prange(n):
            for j in range(m):
                ey[i, j] = ey[i, j] - 0.5 * (hz[i, j] - hz[i - 1, j]) if i > 0 else source[t]
            for j in range(m - 1):
                ex[i, j + 1] -= 0.5 * (hz[i, j + 1] - hz[i, j])
        for i in prange(n - 1):
            for j in range(m - 1):
                hz[i, j] -= 0.7 * (ex[i, j + 1] - ex[i, j] + ey[i + 1, j] - ey[i, j])
    return ex, ey, hz


@twin("heat-3d")
def heat_3d(u: Array, steps: int) -> Array:
    n, v = len(u), u.copy()
    for _ in range(steps):
        for i in prange(1, n - 1):
            for j in range(1, n - 1):
                for k in range(n - 2):
                    around = u[i + 1, j, k + 1] + u[i - 1, j, k + 1] + u[i, j + 1, k + 1] + u[i, j - 1, k + 1]
                    v[i, j, k + 1] = 0.25 * u[i, j, k + 1] + 0.125 * (around + u[i, j, k] + u[i, j, k + 2])
        u, v = v, u
    return u


@twin("jacobi-1d")
def jacobi_1d(u: Array, steps: int) -> Array:
    v = u.copy()
    for _ in range(steps):
        v[1:-1] = 0.33333 * (u[:-2] + u[1:-1] + u[2:])
        u, v = v, u
    return u


@twin("jacobi-2d")
def jacobi_2d(u: Array, steps: int) -> Array:
    n, v = len(u), u.copy()
    for _ in range(steps):
        for i in prange(1, n - 1):
            for j in range(n - 2):
                v[i, j + 1] = 0.2 * (u[i, j] + u[i, j + 1] + u[i, j + 2] + u[i + 1, j + 1] + u[i - 1, j + 1])
        u, v = v, u
    return u


@twin("seidel-2d")
def seidel_2d(u: Array, sweeps: int) -> Array:
    n = len(u)
    for wave in range(1, n + 2 * sweeps):
        for t in prange(sweeps):
            i = wave - 2 * t
            if 1 <= i < n - 1:
                above, row, below = u[i - 1], u[i], u[i + 1]
                for j in range(n - 2):
                    outer = above[j] + above[j + 1] + above[j + 2] + below[j] + below[j + 1] + below[j + 2]
                    row[j + 1] = (outer + row[j + 1] + row[j + 2] + row[j]) / 9
    return u
