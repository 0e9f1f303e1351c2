#include "twin.h"

KERNEL void step(long n, const double u[restrict n][n][n], double next[restrict n][n][n]) {
#pragma omp parallel for
  for (long i = 1; i < n - 1; i++)
    for (long j = 1; j < n - 1; j++)
      for (long k = 1; k < n - 1; k++)
        next[i][j][k] = 0.25 * u[i][j][k] + 0.125 * (u[i + 1][j][k] + u[i - 1][j][k] + u[i][j + 1][k] +
                                                     u[i][j - 1][k] + u[i][j][k + 1] + u[i][j][k - 1]);
}

void run(void) {
  long n = extent(0, 0), steps = integer(1), bytes = n * n * n * sizeof(double);
  void *cubes[2] = {array(0), memcpy(allocate(bytes), array(0), bytes)};
  for (long t = 0; t < steps; t++) step(n, cubes[t % 2], cubes[1 - t % 2]);
  result_f64(cubes[steps % 2], n * n * n);
}
