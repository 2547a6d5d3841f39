/* Nonces of several issuers, which share the places in which their uses are remembered. */
#include <criterion/criterion.h>

#include "control/sip/digest/nonces.h"

static const struct api_digest digest = {.keys.nonce = {1, 2}};
static const struct sip_flow client = {.port = 5060};
static struct nonces *nonces;

static void start(void)
{
    nonces = nonces_new();
}

static void end(void)
{
    nonces_free(nonces);
}

TestSuite(nonces, .init = start, .fini = end);

static bool use(uint32_t serial, ticks_t expires, uint32_t count, const char *request)
{
    struct nonce nonce = {serial, expires};
    g_autoptr(GString) text = g_string_new(NULL);

    nonce.code = nonce_code(&digest, &nonce, &client.remote);
    append_base64(text, &nonce, sizeof(nonce));
    return nonce_use(nonces, &digest, text_of(text), &client, count, str_of(request));
}

Test(nonces, one_that_loses_its_place_is_never_good_again)
{
    ticks_t expires = ticks_after(ticks_now(), 100);

    cr_assert(use(7, expires, 1, "a"));
    cr_assert_not(use(7, expires, 1, "b"));
    cr_assert(use(7 + (1U << 31), expires, 1, "c"));
    cr_assert_not(use(7, expires, 1, "a"));
    cr_assert_not(use(7, expires, 2, "b"));
}

Test(nonces, an_issuer_may_count_afresh)
{
    ticks_t expires = ticks_after(ticks_now(), 100);

    cr_assert(use(7 + (1U << 20), expires, 5, "a"));
    cr_assert(use(7, expires + 1, 1, "b"));
    cr_assert_not(use(7 + (1U << 20), expires, 5, "a"));
    cr_assert_not(use(8, ticks_now(), 1, "c"));
}
