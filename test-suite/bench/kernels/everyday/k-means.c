#include "twin.h"

KERNEL void step(long n, long d, long k, const double point[restrict n][d], double centre[restrict k][d]) {
  double total[k * d], count[k];
  memset(total, 0, sizeof total);
  memset(count, 0, sizeof count);
#pragma omp parallel for reduction(+ : total[:k * d], count[:k])
  for (long i = 0; i < n; i++) {
    long nearest = 0;
    double least = 1e300;
    for (long c = 0; c < k; c++) {
      double distance = 0;
      for (long l = 0; l < d; l++) distance += (point[i][l] - centre[c][l]) * (point[i][l] - centre[c][l]);
      if (distance < least) least = distance, nearest = c;
    }
    count[nearest]++;
    for (long l = 0; l < d; l++) total[nearest * d + l] += point[i][l];
  }
  for (long c = 0; c < k; c++)
    for (long l = 0; l < d; l++) centre[c][l] = total[c * d + l] / MAX(count[c], 1);
}

void run(void) {
  long d = extent(0, 1), k = extent(1, 0);
  for (long t = 0; t < integer(2); t++) step(extent(0, 0), d, k, array(0), array(1));
  result_f64(array(1), k * d);
}
