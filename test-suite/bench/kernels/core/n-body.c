#include "twin.h"

KERNEL void accelerate(long n, const double *restrict mass, const double *restrict x, const double *restrict y,
                       const double *restrict z, double a[restrict 3][n]) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    double ax = 0, ay = 0, az = 0;
    for (long j = 0; j < n; j++) {
      double dx = x[j] - x[i], dy = y[j] - y[i], dz = z[j] - z[i];
      double square = dx * dx + dy * dy + dz * dz + 1e-2;
      double pull = mass[j] / (square * sqrt(square));
      ax += pull * dx;
      ay += pull * dy;
      az += pull * dz;
    }
    a[0][i] = ax;
    a[1][i] = ay;
    a[2][i] = az;
  }
}

void run(void) {
  long n = extent(0, 0);
  double (*a)[n] = allocate(3 * sizeof *a);
  accelerate(n, array(0), array(1), array(2), array(3), a);
  for (int axis = 0; axis < 3; axis++) result_f64(a[axis], n);
}
