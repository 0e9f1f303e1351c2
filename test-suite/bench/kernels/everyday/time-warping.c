#include "twin.h"

KERNEL double warp(long n, long m, const double *restrict x, const double *restrict y, double *restrict row) {
  row[0] = 0;
  for (long j = 1; j <= m; j++) row[j] = 1e300;
  for (long i = 1; i <= n; i++) {
    double diagonal = row[0], left = row[0] = 1e300;
    for (long j = 1; j <= m; j++) {
      double up = row[j];
      row[j] = left = fabs(x[i - 1] - y[j - 1]) + MIN(MIN(diagonal, up), left);
      diagonal = up;
    }
  }
  return row[m];
}

void run(void) {
  long m = extent(1, 0);
  result_real(warp(extent(0, 0), m, array(0), array(1), allocate((m + 1) * sizeof(double))));
}
