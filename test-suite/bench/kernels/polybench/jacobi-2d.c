#include "twin.h"

KERNEL void step(long n, const double u[restrict n][n], double next[restrict n][n]) {
#pragma omp parallel for
  for (long i = 1; i < n - 1; i++)
    for (long j = 1; j < n - 1; j++) next[i][j] = 0.2 * (u[i][j] + u[i][j - 1] + u[i][j + 1] + u[i + 1][j] + u[i - 1][j]);
}

void run(void) {
  long n = extent(0, 0), steps = integer(1), bytes = n * n * sizeof(double);
  void *grids[2] = {array(0), memcpy(allocate(bytes), array(0), bytes)};
  for (long t = 0; t < steps; t++) step(n, grids[t % 2], grids[1 - t % 2]);
  result_f64(grids[steps % 2], n * n);
}
