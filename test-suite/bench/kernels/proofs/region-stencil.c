#include "twin.h"

KERNEL void smooth(long n, long m, const double u[restrict n][m], double next[restrict n][m]) {
  memcpy(next[0], u[1], sizeof u[0]);
  memcpy(next[n - 1], u[n - 2], sizeof u[0]);
#pragma omp parallel for
  for (long i = 1; i < n - 1; i++) {
    next[i][0] = u[i][1];
    for (long j = 1; j < m - 1; j++)
      next[i][j] = 0.2 * (u[i][j] + u[i - 1][j] + u[i + 1][j] + u[i][j - 1] + u[i][j + 1]);
    next[i][m - 1] = u[i][m - 2];
  }
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1), steps = integer(1);
  void *grids[2] = {array(0), allocate(n * m * sizeof(double))};
  for (long t = 0; t < steps; t++) smooth(n, m, grids[t % 2], grids[1 - t % 2]);
  result_f64(grids[steps % 2], n * m);
}
