/* What the wolfSSL programs of the tests share: hex in, hex out, and dying on
 * the first error. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <wolfssl/options.h>
#include <wolfssl/wolfcrypt/random.h>

#define CHECK(call)                                       \
    do {                                                  \
        int status = (call);                              \
        if (status != 0) {                                \
            fprintf(stderr, "%s: %d\n", #call, status);   \
            exit(1);                                      \
        }                                                 \
    } while (0)

typedef struct {
    byte data[1024];
    word32 size;
} buffer;

static buffer from_hex(const char *text) {
    buffer b = {.size = strlen(text) / 2};
    CHECK(b.size > sizeof b.data);
    for (word32 i = 0; i < b.size; i++)
        CHECK(sscanf(text + 2 * i, "%2hhx", &b.data[i]) != 1);
    return b;
}

static buffer empty(void) { return (buffer){.size = sizeof(((buffer *)0)->data)}; }

static void print(const byte *data, word32 size) {
    for (word32 i = 0; i < size; i++)
        printf("%02x", data[i]);
    printf("\n");
}
