#include "twin.h"

enum { CUT_OFF = 28 };

static long fib(long n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); }

static long fib_in_tasks(long n) {
  if (!TASKS || n < CUT_OFF) return fib(n);
  long first, second;
#pragma omp task shared(first)
  first = fib_in_tasks(n - 1);
  second = fib_in_tasks(n - 2);
#pragma omp taskwait
  return first + second;
}

void run(void) {
#pragma omp parallel
#pragma omp single
  result_integer(fib_in_tasks(integer(0)));
}
