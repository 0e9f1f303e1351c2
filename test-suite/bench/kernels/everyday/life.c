#include "twin.h"

static inline uint8_t fate(const uint8_t *up, const uint8_t *row, const uint8_t *down, long left, long j, long right) {
  uint8_t around = up[left] + up[j] + up[right] + row[left] + row[right] + down[left] + down[j] + down[right];
  return (around == 3) | ((around == 2) & row[j]);
}

KERNEL void step(long n, long m, const uint8_t board[restrict n][m], uint8_t next[restrict n][m]) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    const uint8_t *up = board[(i + n - 1) % n], *down = board[(i + 1) % n];
    next[i][0] = fate(up, board[i], down, m - 1, 0, 1);
    for (long j = 1; j < m - 1; j++) next[i][j] = fate(up, board[i], down, j - 1, j, j + 1);
    next[i][m - 1] = fate(up, board[i], down, m - 2, m - 1, 0);
  }
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1), steps = integer(1), *population = allocate(n * sizeof(long));
  void *boards[2] = {array(0), allocate(n * m)};
  for (long t = 0; t < steps; t++) step(n, m, boards[t % 2], boards[1 - t % 2]);
  const uint8_t *last = boards[steps % 2];
  for (long i = 0; i < n; i++) {
    population[i] = 0;
    for (long j = 0; j < m; j++) population[i] += last[i * m + j];
  }
  result_i64(population, n);
}
