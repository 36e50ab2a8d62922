/* wolfSSL's ECCSI as a command. Arguments and output lines are hex.
 *
 *   issue ID                         prints KPAK, an SSK and a PVT of a new KMS
 *   sign KPAK ID MESSAGE SSK PVT     checks the pair and prints a signature
 *   verify KPAK ID MESSAGE SIGNATURE prints 01 or 00
 */
#include "../../testdata/judge.h"
#include <wolfssl/wolfcrypt/eccsi.h>

static EccsiKey key;
static WC_RNG rng;
static mp_int ssk;
static ecc_point *pvt;

static void issue(buffer id) {
    buffer kpak = empty(), secret = {.size = 32}, token = empty();
    CHECK(wc_MakeEccsiKey(&key, &rng));
    CHECK(wc_MakeEccsiPair(&key, &rng, WC_HASH_TYPE_SHA256, id.data, id.size, &ssk, pvt));
    CHECK(wc_ExportEccsiPublicKey(&key, kpak.data, &kpak.size, 0));
    CHECK(wc_EncodeEccsiSsk(&key, &ssk, secret.data, &secret.size));
    CHECK(wc_EncodeEccsiPvt(&key, pvt, token.data, &token.size, 0));
    print(kpak.data, kpak.size);
    print(secret.data, secret.size);
    print(token.data, token.size);
}

static void set_identity(buffer id) {
    byte hs[WC_MAX_DIGEST_SIZE], size = sizeof hs;
    CHECK(wc_HashEccsiId(&key, WC_HASH_TYPE_SHA256, id.data, id.size, pvt, hs, &size));
    CHECK(wc_SetEccsiHash(&key, hs, size));
}

static void sign(buffer id, buffer message, buffer secret, buffer token) {
    buffer out = empty();
    int valid = 0;
    CHECK(wc_DecodeEccsiSsk(&key, secret.data, secret.size, &ssk));
    CHECK(wc_DecodeEccsiPvt(&key, token.data, token.size, pvt));
    CHECK(wc_ValidateEccsiPair(&key, WC_HASH_TYPE_SHA256, id.data, id.size, &ssk, pvt, &valid));
    CHECK(!valid);
    CHECK(wc_SetEccsiPair(&key, &ssk, pvt));
    set_identity(id);
    CHECK(wc_SignEccsiHash(&key, &rng, WC_HASH_TYPE_SHA256, message.data, message.size, out.data, &out.size));
    print(out.data, out.size);
}

static void verify(buffer id, buffer message, buffer signature) {
    int valid = 0;
    CHECK(wc_DecodeEccsiPvtFromSig(&key, signature.data, signature.size, pvt));
    set_identity(id);
    CHECK(wc_VerifyEccsiHash(&key, WC_HASH_TYPE_SHA256, message.data, message.size, signature.data, signature.size, &valid));
    printf("%02x\n", valid);
}

int main(int argc, char **argv) {
    pvt = wc_ecc_new_point();
    CHECK(wc_InitRng(&rng));
    CHECK(mp_init(&ssk));
    CHECK(wc_InitEccsiKey(&key, NULL, INVALID_DEVID));
    if (argc == 3 && !strcmp(argv[1], "issue")) {
        issue(from_hex(argv[2]));
        return 0;
    }
    CHECK(argc < 6);
    buffer kpak = from_hex(argv[2]), id = from_hex(argv[3]), message = from_hex(argv[4]);
    CHECK(wc_ImportEccsiPublicKey(&key, kpak.data, kpak.size, 0));
    if (argc == 7 && !strcmp(argv[1], "sign"))
        sign(id, message, from_hex(argv[5]), from_hex(argv[6]));
    else
        verify(id, message, from_hex(argv[5]));
    return 0;
}
