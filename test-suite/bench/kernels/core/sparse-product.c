#include "twin.h"

KERNEL void multiply(long n, const long *restrict row_start, const int32_t *restrict column,
                     const double *restrict value, const double *restrict x, double *restrict y) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    double sum = 0;
    for (long k = row_start[i]; k < row_start[i + 1]; k++) sum += value[k] * x[column[k]];
    y[i] = sum;
  }
}

void run(void) {
  long n = extent(3, 0), steps = integer(4);
  double *vectors[2] = {array(3), allocate(n * sizeof(double))};
  for (long t = 0; t < steps; t++) multiply(n, array(0), array(1), array(2), vectors[t % 2], vectors[1 - t % 2]);
  result_f64(vectors[steps % 2], n);
}
