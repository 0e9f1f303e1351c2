#include <stdbool.h>
#include <stdint.h>

/* Calling
 *
 * Each entry takes its parameters, then a pointer for each result, then a pointer to an error, which may be null.
 * A tuple is one parameter or result for each of its members. The entry returns TESSERA_OK, or else TESSERA_FAILED,
 * and then it has filled in the error, written no result and left nothing to free. Any thread may call at any time.
 *
 * Arrays
 *
 * The element [i, j] is data[i * strides[0] + j * strides[1]]: strides count elements, and may be negative or 0.
 * An argument is never changed or kept, and its `owner` is ignored, unless that is TESSERA_DONATED. Then the entry
 * may overwrite the elements, even if it fails, and a result may lie in them. They are still yours to free.
 * A result may have any strides, and you may write to it. Give its `owner` to tessera_free once, from any thread.
 * That frees its nested arrays too. The `owner` is null if the result is empty or lies in a donated argument.
 */
#ifndef TESSERA_COMMON
#define TESSERA_COMMON

enum { TESSERA_OK = 0, TESSERA_FAILED = 1 };

#define TESSERA_DONATED ((void *)1)

typedef struct tessera_error {
    char code[16];      /* One of the language's codes, such as "bounds". */
    char message[1008]; /* All that a Tessera program would print, in UTF-8. */
} tessera_error;

static inline void tessera_free(void *owner) {
    if (owner && owner != TESSERA_DONATED) (*(void (**)(void *))owner)(owner);
}

#endif
