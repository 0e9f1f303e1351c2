#include "twin.h"

static inline double element(long i, long j) { return 1.0 / ((i + j) * (i + j + 1) / 2 + i + 1); }

KERNEL void step(long n, double *restrict x, double *restrict y) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    double total = 0;
    for (long j = 0; j < n; j++) total += element(i, j) * x[j];
    y[i] = total;
  }
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    double total = 0;
    for (long j = 0; j < n; j++) total += element(j, i) * y[j];
    x[i] = total;
  }
}

void run(void) {
  long n = integer(0);
  double *x = allocate(n * sizeof *x), *y = allocate(n * sizeof *y);
  for (long i = 0; i < n; i++) x[i] = 1;
  for (long t = 0; t < integer(1); t++) step(n, x, y);
  result_f64(x, n);
}
