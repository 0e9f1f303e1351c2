#include "twin.h"

KERNEL void solve(long n, double a[restrict n][n], double *restrict b) {
  for (long k = 0; k < n; k++) {
    double pivot = a[k][k];
    for (long j = k; j < n; j++) a[k][j] /= pivot;
    b[k] /= pivot;
    for (long i = k + 1; i < n; i++) {
      double factor = a[i][k];
      for (long j = k; j < n; j++) a[i][j] -= factor * a[k][j];
      b[i] -= factor * b[k];
    }
  }
  for (long i = n - 1; i >= 0; i--) {
    double known = 0;
    for (long j = i + 1; j < n; j++) known += a[i][j] * b[j];
    b[i] -= known;
  }
}

void run(void) {
  solve(extent(0, 0), array(0), array(1));
  result_f64(array(1), extent(0, 0));
}
