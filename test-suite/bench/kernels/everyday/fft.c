#include "twin.h"

KERNEL void stage(long terms, long half, const double re[restrict terms][2 * half],
                  const double im[restrict terms][2 * half], double next_re[restrict 2 * terms][half],
                  double next_im[restrict 2 * terms][half]) {
#pragma omp parallel for
  for (long k = 0; k < terms; k++) {
    double c = cos(-M_PI * k / terms), s = sin(-M_PI * k / terms);
    for (long j = 0; j < half; j++) {
      double x = c * re[k][j + half] - s * im[k][j + half], y = c * im[k][j + half] + s * re[k][j + half];
      next_re[k][j] = re[k][j] + x;
      next_im[k][j] = im[k][j] + y;
      next_re[k + terms][j] = re[k][j] - x;
      next_im[k + terms][j] = im[k][j] - y;
    }
  }
}

void run(void) {
  long n = extent(0, 0), now = 0;
  void *re[2] = {array(0), allocate(n * sizeof(double))}, *im[2] = {array(1), allocate(n * sizeof(double))};
  for (long terms = 1; terms < n; terms *= 2, now = 1 - now)
    stage(terms, n / terms / 2, re[now], im[now], re[1 - now], im[1 - now]);
  result_f64(re[now], n);
  result_f64(im[now], n);
}
