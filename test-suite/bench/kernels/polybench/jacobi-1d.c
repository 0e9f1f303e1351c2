#include "twin.h"

KERNEL void step(long n, const double *restrict u, double *restrict next) {
#pragma omp parallel for
  for (long i = 1; i < n - 1; i++) next[i] = 0.33333 * (u[i - 1] + u[i] + u[i + 1]);
}

void run(void) {
  long n = extent(0, 0), steps = integer(1), bytes = n * sizeof(double);
  void *rods[2] = {array(0), memcpy(allocate(bytes), array(0), bytes)};
  for (long t = 0; t < steps; t++) step(n, rods[t % 2], rods[1 - t % 2]);
  result_f64(rods[steps % 2], n);
}
