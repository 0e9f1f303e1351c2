// What a C twin needs from the driver in twin.c. A twin defines `run`, which is timed whole.
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

// Kept out of line, so that the compiler sees `restrict` and the array dimensions as written.
#define KERNEL __attribute__((noinline)) static
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

// Whether a recursion should make tasks. Without OpenMP it is the plain recursion from the top.
#ifdef _OPENMP
#define TASKS 1
#else
#define TASKS 0
#endif

void run(void);

// Arguments, by position. An array may be overwritten: it is read again before the next run.
void *array(int position);
long extent(int position, int dimension);
long integer(int position);
double real(int position);

// Uninitialised, aligned to a cache line, and freed after the run.
void *allocate(long bytes);

// Each call gives the next result, as a flat array.
void result_f64(const void *data, long count);
void result_f32(const void *data, long count);
void result_i64(const void *data, long count);
void result_i32(const void *data, long count);
void result_integer(long value);
void result_real(double value);
