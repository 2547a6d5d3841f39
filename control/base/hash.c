#include "control/base/hash.h"

#include <glib.h>
#include <sys/random.h>

#include "dataplane/sip/siphash.h"

static struct hash_key key;

__attribute__((constructor)) static void choose_key(void)
{
    if (getrandom(&key, sizeof(key), 0) != sizeof(key))
        g_error("the system gives no random bytes");
}

uint64_t keyed_hash(uint64_t within, struct str data)
{
    return hash_digest(key, within, data);
}
