#include "twin.h"

KERNEL void step(long n, long m, const double u[restrict n][m], double other[restrict n][m]) {
#pragma omp parallel for
  for (long i = 1; i < n - 1; i++)
    for (long j = 1; j < m - 1; j++)
      other[i][j] =
          2 * u[i][j] - other[i][j] + 0.25 * (u[i - 1][j] + u[i + 1][j] + u[i][j - 1] + u[i][j + 1] - 4 * u[i][j]);
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1), steps = integer(1), bytes = n * m * sizeof(double);
  void *levels[2] = {array(0), memcpy(allocate(bytes), array(0), bytes)};
  for (long t = 0; t < steps; t++) step(n, m, levels[t % 2], levels[1 - t % 2]);
  result_f64(levels[steps % 2], n * m);
}
