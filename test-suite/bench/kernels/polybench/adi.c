#include "twin.h"

enum { STRIP = 256 };

// The elimination factors are the same on every line and at every step.
static void factors(long n, double off, double diagonal, double *restrict p, double *restrict scale) {
  p[0] = 0;
  for (long k = 1; k < n - 1; k++) {
    scale[k] = 1 / (off * p[k - 1] + diagonal);
    p[k] = -off * scale[k];
  }
}

// A strip of columns advances together, so that memory is read along rows.
KERNEL void solve_columns(long n, double a, double d, const double *restrict p, const double *restrict scale,
                          const double u[restrict n][n], double v[restrict n][n]) {
#pragma omp parallel for
  for (long first = 1; first < n - 1; first += STRIP) {
    long end = MIN(first + STRIP, n - 1);
    for (long j = first; j < end; j++) v[0][j] = v[n - 1][j] = 1;
    for (long i = 1; i < n - 1; i++)
      for (long j = first; j < end; j++)
        v[i][j] = ((1 + 2 * d) * u[i][j] - d * (u[i][j - 1] + u[i][j + 1]) - a * v[i - 1][j]) * scale[i];
    for (long i = n - 2; i > 0; i--)
      for (long j = first; j < end; j++) v[i][j] += p[i] * v[i + 1][j];
  }
}

KERNEL void solve_rows(long n, double a, double d, const double *restrict p, const double *restrict scale,
                       const double v[restrict n][n], double u[restrict n][n]) {
#pragma omp parallel for
  for (long i = 1; i < n - 1; i++) {
    double last = u[i][0] = 1;
    for (long j = 1; j < n - 1; j++)
      u[i][j] = last = ((1 + 2 * a) * v[i][j] - a * (v[i - 1][j] + v[i + 1][j])) * scale[j] + p[j] * last;
    last = u[i][n - 1] = 1;
    for (long j = n - 2; j > 0; j--) u[i][j] = last = u[i][j] + p[j] * last;
  }
}

void run(void) {
  long n = extent(0, 0), steps = integer(1);
  double rows = (double)(n * n) / steps, columns = 2 * rows, a = -columns / 2, d = -rows / 2;
  double (*p)[n] = allocate(2 * sizeof *p), (*scale)[n] = allocate(2 * sizeof *scale);
  void *v = allocate(n * n * sizeof(double));
  factors(n, a, 1 + columns, p[0], scale[0]);
  factors(n, d, 1 + rows, p[1], scale[1]);
  for (long t = 0; t < steps; t++) {
    solve_columns(n, a, d, p[0], scale[0], array(0), v);
    solve_rows(n, a, d, p[1], scale[1], v, array(0));
  }
  result_f64(array(0), n * n);
}
