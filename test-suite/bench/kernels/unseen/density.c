#include "twin.h"

KERNEL void estimate(long n, const double *restrict x, double *restrict density) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    double total = 0;
    for (long j = 0; j < n; j++) total += exp(-50 * (x[i] - x[j]) * (x[i] - x[j]));
    density[i] = total;
  }
}

void run(void) {
  long n = extent(0, 0);
  double *density = allocate(n * sizeof *density);
  estimate(n, array(0), density);
  result_f64(density, n);
}
