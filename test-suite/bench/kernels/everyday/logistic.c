#include "twin.h"

KERNEL void descend(long n, long d, const double x[restrict n][d], const double *restrict y, double *restrict w) {
  double slope[d];
  memset(slope, 0, sizeof slope);
#pragma omp parallel for reduction(+ : slope[:d])
  for (long i = 0; i < n; i++) {
    double score = 0;
    for (long j = 0; j < d; j++) score += x[i][j] * w[j];
    double error = 1 / (1 + exp(-score)) - y[i];
    for (long j = 0; j < d; j++) slope[j] += error * x[i][j];
  }
  for (long j = 0; j < d; j++) w[j] -= 0.1 * slope[j] / n;
}

void run(void) {
  long d = extent(0, 1);
  double *w = memset(allocate(d * sizeof *w), 0, d * sizeof *w);
  for (long t = 0; t < integer(2); t++) descend(extent(0, 0), d, array(0), array(1), w);
  result_f64(w, d);
}
