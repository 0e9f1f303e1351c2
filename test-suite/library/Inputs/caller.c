/* Calls two libraries. It is C and C++ at once. */
#include <assert.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "kit.h"
#include "other.h"

enum { MANY = 300000 };

static void strides_and_ownership(void) {
    double cells[] = {1, 2, 3, 4, 5, 6};
    /* The transpose of a 2 by 3 matrix, from its last row up. */
    tessera_array2_f64 a = {cells + 2, {3, 2}, {-1, 3}, NULL}, b;
    assert(kit_scale(&a, 10, &b, NULL) == TESSERA_OK);
    assert(b.shape[0] == 3 && b.shape[1] == 2 && b.data[0] == 30 && b.data[2 * b.strides[0] + b.strides[1]] == 40);
    tessera_free(b.owner);

    int64_t counts[] = {7, 8};
    tessera_array1_i64 c = {counts, {2}, {1}, NULL}, d;
    assert(kit_bump(&c, &d, NULL) == TESSERA_OK && d.data[0] == 8 && counts[0] == 7);
    tessera_free(d.owner);
    c.owner = TESSERA_DONATED;
    assert(kit_bump(&c, &d, NULL) == TESSERA_OK && d.data == counts && counts[0] == 8 && !d.owner);

    tessera_array1_i64 low, high, whole;
    assert(kit_halves(4, &low, &high, &whole, NULL) == TESSERA_OK);
    tessera_free(low.owner);
    tessera_free(whole.owner);
    assert(high.data[0] == 2 && high.data[1] == 3);
    tessera_free(high.owner);
}

static void rows(void) {
    int64_t first[] = {1, 2}, second[] = {3};
    tessera_array1_i64 both[] = {{first, {2}, {1}, NULL}, {second, {1}, {1}, NULL}};
    tessera_array1_array1_i64 r = {both, {2}, {1}, NULL}, s;
    assert(kit_rows(&r, &s, NULL) == TESSERA_OK);
    assert(first[0] == 1 && s.data[0].data[0] == -1 && s.data[1].data[0] == 3 && s.data[1].data != second);
    tessera_free(s.owner);
}

static void bad_arguments(void) {
    tessera_error error;
    double sum;
    tessera_array1_f64 negative = {&sum, {-1}, {1}, NULL}, absent = {NULL, {1}, {1}, NULL};
    assert(kit_total(&negative, &sum, &error) == TESSERA_FAILED && strstr(error.message, "argument `a`: a size is negative"));
    assert(kit_total(&absent, &sum, &error) == TESSERA_FAILED && !strcmp(error.code, "input"));
    assert(kit_total(NULL, &sum, NULL) == TESSERA_FAILED);
    absent.shape[0] = 0;
    assert(kit_total(&absent, &sum, NULL) == TESSERA_OK && sum == 0);
}

/* A failure inside a parallel loop, and then a good call. */
static void *fail_and_recover(void *unused) {
    double values[] = {0.5, 1.5}, sum;
    int64_t *places = (int64_t *)calloc(MANY, sizeof *places);
    tessera_array1_f64 a = {values, {2}, {1}, NULL}, picked;
    tessera_array1_i64 at = {places, {MANY}, {1}, NULL};
    tessera_error error;
    for (int round = 0; round < 3; round++) {
        places[MANY - 9] = 2;
        assert(kit_gather(&a, &at, &picked, &error) == TESSERA_FAILED);
        assert(!strcmp(error.code, "bounds") && strstr(error.message, "kit.tes:11:"));
        places[MANY - 9] = 1;
        assert(kit_gather(&a, &at, &picked, &error) == TESSERA_OK);
        assert(other_total(&picked, &sum, NULL) == TESSERA_OK && sum == -(MANY / 2 + 1));
        tessera_free(picked.owner);
    }
    free(places);
    return unused;
}

int main(void) {
    int signals[] = {SIGINT, SIGPIPE, SIGSEGV, SIGBUS, SIGABRT};
    for (int i = 0; i < 5; i++) signal(signals[i], SIG_DFL);

    strides_and_ownership();
    rows();
    bad_arguments();

    pthread_t threads[3];
    for (int i = 0; i < 3; i++) pthread_create(&threads[i], NULL, fail_and_recover, NULL);
    for (int i = 0; i < 3; i++) pthread_join(threads[i], NULL);

    int status;
    if (fork() == 0) _exit(fail_and_recover(NULL) != NULL);
    assert(wait(&status) > 0 && status == 0);

    for (int i = 0; i < 5; i++) assert(signal(signals[i], SIG_DFL) == SIG_DFL);
    return 0;
}
