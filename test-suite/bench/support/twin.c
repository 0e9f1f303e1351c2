// The `main` of every C twin. It takes `[--bench N] [-o FILE]... ARG...`, as a Tessera executable does.
#include "twin.h"
#include <limits.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { CAPACITY = 32, MAX_RANK = 4, CACHE_LINE = 64, NPY_PREFIX = 10, NPY_HEADER = 118 };

static struct Argument { const char *text; void *data; long shape[MAX_RANK]; } arguments[CAPACITY];
static struct Result { const char *type; const void *data; long count; } results[CAPACITY];
static void *blocks[CAPACITY];
static int argument_count, result_count, block_count;

static void require(int condition, const char *subject, const char *complaint) {
  if (condition) return;
  fprintf(stderr, "error: %s: %s\n", subject, complaint);
  exit(1);
}

static struct Argument *argument(int position) {
  require(position < argument_count, "arguments", "too few");
  return &arguments[position];
}

void *array(int position) { return argument(position)->data; }
long extent(int position, int dimension) { return argument(position)->shape[dimension]; }
long integer(int position) { return atol(argument(position)->text); }
double real(int position) { return atof(argument(position)->text); }

void *allocate(long bytes) {
  require(block_count < CAPACITY, "allocate", "too many blocks");
  void *block = aligned_alloc(CACHE_LINE, (bytes / CACHE_LINE + 1) * CACHE_LINE);
  require(block != NULL, "allocate", "out of memory");
  return blocks[block_count++] = block;
}

static void result(const char *type, const void *data, long count) {
  require(result_count < CAPACITY, "results", "too many");
  results[result_count++] = (struct Result){type, data, count};
}

void result_f64(const void *data, long count) { result("<f8", data, count); }
void result_f32(const void *data, long count) { result("<f4", data, count); }
void result_i64(const void *data, long count) { result("<i8", data, count); }
void result_i32(const void *data, long count) { result("<i4", data, count); }
void result_integer(long value) { result_i64(memcpy(allocate(8), &value, 8), 1); }
void result_real(double value) { result_f64(memcpy(allocate(8), &value, 8), 1); }

static long element_bytes(const char *type) { return atol(type + 2); }

// Reads only what the harness writes: version 1, little-endian, C order.
static void read_npy(struct Argument *into) {
  FILE *file = fopen(into->text, "rb");
  require(file != NULL, into->text, "cannot be opened");
  unsigned char prefix[NPY_PREFIX];
  char header[256] = {0};
  require(fread(prefix, NPY_PREFIX, 1, file) == 1 && !memcmp(prefix, "\x93NUMPY\1", 7) && !prefix[9] &&
              fread(header, prefix[8], 1, file) == 1,
          into->text, "is not a version 1 .npy file");
  char *type = strstr(header, "'descr': '"), *cursor = strchr(header, '(');
  require(type && cursor && strstr(header, "False"), into->text, "is not a plain array in C order");
  long bytes = element_bytes(type + strlen("'descr': '"));
  for (int d = 0; d < MAX_RANK && cursor[0] != ')' && cursor[1] != ')'; d++)
    bytes *= into->shape[d] = strtol(cursor + 1, &cursor, 10);
  into->data = allocate(bytes);
  require(fread(into->data, 1, bytes, file) == (size_t)bytes, into->text, "is cut off");
  fclose(file);
}

static void write_npy(const char *path, const struct Result *from) {
  FILE *file = fopen(path, "wb");
  require(file != NULL, path, "cannot be created");
  char header[NPY_HEADER];
  snprintf(header, sizeof header, "{'descr': '%s', 'fortran_order': False, 'shape': (%ld,)}", from->type, from->count);
  fprintf(file, "\x93NUMPY%c%c%c%c%-*s\n", 1, 0, NPY_HEADER, 0, NPY_HEADER - 1, header);
  size_t written = fwrite(from->data, element_bytes(from->type), from->count, file);
  require(fclose(file) == 0 && written == (size_t)from->count, path, "cannot be written");
}

static double seconds_of_one_run(void) {
  while (block_count > 0) free(blocks[--block_count]);
  result_count = 0;
  for (int k = 0; k < argument_count; k++)
    if (strstr(arguments[k].text, ".npy")) read_npy(&arguments[k]);
  struct timespec start, end;
  clock_gettime(CLOCK_MONOTONIC, &start);
  run();
  clock_gettime(CLOCK_MONOTONIC, &end);
  return (end.tv_sec - start.tv_sec) + 1e-9 * (end.tv_nsec - start.tv_nsec);
}

int main(int argc, char **argv) {
  // Freed memory stays mapped, so that only the first run pays for page faults.
  mallopt(M_MMAP_MAX, 0);
  mallopt(M_TRIM_THRESHOLD, INT_MAX);

  const char *outputs[CAPACITY];
  int output_count = 0, runs = 1;
  require(argc <= CAPACITY, "arguments", "too many");
  for (int k = 1; k < argc; k++) {
    if (k + 1 < argc && !strcmp(argv[k], "--bench")) runs = atoi(argv[++k]);
    else if (k + 1 < argc && !strcmp(argv[k], "-o")) outputs[output_count++] = argv[++k];
    else arguments[argument_count++].text = argv[k];
  }

  double best = seconds_of_one_run();
  for (int k = 1; k < runs; k++) best = fmin(best, seconds_of_one_run());
  require(output_count == result_count, "-o", "must be given once for each result");
  for (int k = 0; k < output_count; k++) write_npy(outputs[k], &results[k]);
  fprintf(stderr, "{\"runs\": %d, \"min_seconds\": %.9f}\n", runs, best);
}
