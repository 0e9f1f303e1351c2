#include "twin.h"

enum { CUT_OFF = 4096 };

static inline void swap(double *a, long i, long j) {
  double saved = a[i];
  a[i] = a[j];
  a[j] = saved;
}

static inline long split(double *a, long n) {
  double pivot = a[n - 1];
  long store = 0;
  for (long i = 0; i < n - 1; i++)
    if (a[i] < pivot) swap(a, i, store++);
  swap(a, store, n - 1);
  return store;
}

static void quicksort(double *a, long n) {
  if (n < 2) return;
  long middle = split(a, n);
  quicksort(a, middle);
  quicksort(a + middle + 1, n - middle - 1);
}

static void quicksort_in_tasks(double *a, long n) {
  if (!TASKS || n < CUT_OFF) {
    quicksort(a, n);
    return;
  }
  long middle = split(a, n);
#pragma omp task
  quicksort_in_tasks(a, middle);
  quicksort_in_tasks(a + middle + 1, n - middle - 1);
}

void run(void) {
#pragma omp parallel
#pragma omp single
  quicksort_in_tasks(array(0), extent(0, 0));
  result_f64(array(0), extent(0, 0));
}
