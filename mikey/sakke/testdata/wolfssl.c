/* wolfSSL's SAKKE as a command. Arguments and output lines are hex.
 *
 *   issue ID                      prints Z and an RSK of a new KMS
 *   encapsulate Z ID SSV          prints R and H
 *   decapsulate Z ID RSK DATA     checks the RSK and prints the SSV
 *   time Z ID RSK DATA            prints the CPU time of an encapsulation to a
 *                                 new receiver and of a decapsulation, in ns
 */
#include <time.h>

#include "../../testdata/judge.h"
#include <wolfssl/wolfcrypt/sakke.h>

enum { POINT = 257, SSV = 16, ROUNDS = 5 };

static SakkeKey key;

static void issue(buffer id) {
    WC_RNG rng;
    ecc_point *rsk = wc_ecc_new_point();
    buffer z = empty(), out = empty();
    CHECK(wc_InitRng(&rng));
    CHECK(wc_MakeSakkeKey(&key, &rng));
    CHECK(wc_ExportSakkePublicKey(&key, z.data, &z.size, 0));
    CHECK(wc_MakeSakkeRsk(&key, id.data, id.size, rsk));
    CHECK(wc_EncodeSakkeRsk(&key, rsk, out.data, &out.size, 0));
    print(z.data, z.size);
    print(out.data, out.size);
}

static buffer encapsulate(buffer id, buffer ssv) {
    buffer out = {.size = POINT + SSV};
    word16 size = POINT;
    CHECK(wc_SetSakkeIdentity(&key, id.data, id.size));
    CHECK(wc_MakeSakkeEncapsulatedSSV(&key, WC_HASH_TYPE_SHA256, ssv.data, SSV, out.data, &size));
    memcpy(out.data + POINT, ssv.data, SSV);
    return out;
}

static void set_receiver(buffer id, buffer encoded) {
    ecc_point *rsk = wc_ecc_new_point();
    int valid = 0;
    CHECK(wc_DecodeSakkeRsk(&key, encoded.data, encoded.size, rsk));
    CHECK(wc_ValidateSakkeRsk(&key, id.data, id.size, rsk, &valid));
    CHECK(!valid);
    CHECK(wc_SetSakkeRsk(&key, rsk, NULL, 0));
    CHECK(wc_SetSakkeIdentity(&key, id.data, id.size));
}

static buffer decapsulate(buffer data) {
    buffer ssv = {.size = SSV};
    memcpy(ssv.data, data.data + POINT, SSV);
    CHECK(wc_DeriveSakkeSSV(&key, WC_HASH_TYPE_SHA256, ssv.data, SSV, data.data, POINT));
    return ssv;
}

static long long cpu_time(void) {
    struct timespec t;
    CHECK(clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t));
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static void measure(buffer id, buffer data) {
    buffer ssv = decapsulate(data); /* fills wolfSSL's caches */
    long long start = cpu_time();
    for (int i = 0; i < ROUNDS; i++)
        decapsulate(data);
    long long middle = cpu_time();
    for (int i = 0; i < ROUNDS; i++) {
        id.data[0]++;
        encapsulate(id, ssv);
    }
    printf("%016llx\n%016llx\n", (cpu_time() - middle) / ROUNDS, (middle - start) / ROUNDS);
}

int main(int argc, char **argv) {
    CHECK(wc_InitSakkeKey_ex(&key, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
    if (argc == 3 && !strcmp(argv[1], "issue")) {
        issue(from_hex(argv[2]));
        return 0;
    }
    CHECK(argc < 5);
    buffer z = from_hex(argv[2]), id = from_hex(argv[3]), out;
    CHECK(wc_ImportSakkePublicKey(&key, z.data, z.size, 0));
    if (!strcmp(argv[1], "encapsulate")) {
        out = encapsulate(id, from_hex(argv[4]));
    } else {
        CHECK(argc != 6);
        set_receiver(id, from_hex(argv[4]));
        if (!strcmp(argv[1], "time")) {
            measure(id, from_hex(argv[5]));
            return 0;
        }
        out = decapsulate(from_hex(argv[5]));
    }
    print(out.data, out.size);
    return 0;
}
