#include "twin.h"

KERNEL void attend(long n, long m, long d, const float q[restrict n][d], const float k[restrict m][d],
                   const float v[restrict m][d], float out[restrict n][d]) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    float weight[m], top = -1e30f, total = 0;
    for (long j = 0; j < m; j++) {
      float dot = 0;
      for (long l = 0; l < d; l++) dot += q[i][l] * k[j][l];
      weight[j] = dot / sqrtf(d);
      top = MAX(top, weight[j]);
    }
    for (long j = 0; j < m; j++) total += weight[j] = expf(weight[j] - top);
    for (long l = 0; l < d; l++) out[i][l] = 0;
    for (long j = 0; j < m; j++)
      for (long l = 0; l < d; l++) out[i][l] += weight[j] * v[j][l];
    for (long l = 0; l < d; l++) out[i][l] /= total;
  }
}

void run(void) {
  long n = extent(0, 0), d = extent(0, 1);
  void *out = allocate(n * d * sizeof(float));
  attend(n, extent(1, 0), d, array(0), array(1), array(2), out);
  result_f32(out, n * d);
}
