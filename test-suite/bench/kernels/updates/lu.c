#include "twin.h"

KERNEL void factorise(long n, double a[restrict n][n]) {
  for (long k = 0; k < n; k++)
    for (long i = k + 1; i < n; i++) {
      double factor = a[i][k] /= a[k][k];
      for (long j = k + 1; j < n; j++) a[i][j] -= factor * a[k][j];
    }
}

void run(void) {
  long n = extent(0, 0);
  factorise(n, array(0));
  result_f64(array(0), n * n);
}
