#include "twin.h"

enum { CUT_OFF = 32768 };

static void add(double *restrict a, const double *restrict b, long n) {
  if (n == 0) return;
  if (n == 1) {
    *a += *b;
    return;
  }
  add(a, b, n / 2);
  add(a + n / 2, b + n / 2, n - n / 2);
}

static void add_in_tasks(double *a, const double *b, long n) {
  if (!TASKS || n < CUT_OFF) {
    add(a, b, n);
    return;
  }
#pragma omp task
  add_in_tasks(a, b, n / 2);
  add_in_tasks(a + n / 2, b + n / 2, n - n / 2);
#pragma omp taskwait
}

void run(void) {
#pragma omp parallel
#pragma omp single
  for (long t = integer(2); t > 0; t--) add_in_tasks(array(0), array(1), extent(0, 0));
  result_f64(array(0), extent(0, 0));
}
