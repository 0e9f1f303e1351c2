#include "twin.h"

KERNEL double step(long k, double beta, const double *restrict r, const double *restrict y, double *restrict next) {
  double sum = r[k];
  for (long i = 0; i < k; i++) sum += r[k - i - 1] * y[i];
  double alpha = -sum / beta;
  for (long i = 0; i < k; i++) next[i] = y[i] + alpha * y[k - i - 1];
  return next[k] = alpha;
}

void run(void) {
  long n = extent(0, 0);
  double *y[2] = {allocate(n * sizeof(double)), allocate(n * sizeof(double))}, beta = 1;
  for (long k = 0; k < n; k++) {
    double alpha = step(k, beta, array(0), y[k % 2], y[1 - k % 2]);
    beta *= 1 - alpha * alpha;
  }
  result_f64(y[n % 2], n);
}
