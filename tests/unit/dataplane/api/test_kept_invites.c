#include <criterion/criterion.h>
#include <glib.h>

#include "dataplane/api/kept_invites.h"

#define MILLION 1000000

static uint64_t next_key(GRand *random)
{
    return (uint64_t)g_rand_int(random) << 32 | g_rand_int(random);
}

static unsigned count_awaited(const struct kept_invites *kept, uint32_t seed)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(seed);
    unsigned count = 0;

    for (unsigned i = 0; i < MILLION; i++)
        count += kept_invites_may_await(kept, AWAITS_CANCEL, next_key(random), 1);
    return count;
}

static void set_all(struct kept_invites *kept, uint32_t seed, bool awaits)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(seed);

    for (unsigned i = 0; i < MILLION; i++)
        kept_invites_set(kept, AWAITS_CANCEL, next_key(random), awaits);
}

Test(kept_invites, lose_none_of_a_million_and_take_few_others)
{
    struct kept_invites *kept = kept_invites_create(NULL);

    set_all(kept, 1, true);
    set_all(kept, 2, true);
    set_all(kept, 2, false);
    cr_assert_eq(count_awaited(kept, 1), MILLION);
    cr_assert_lt(count_awaited(kept, 3), MILLION / 10);
    set_all(kept, 1, false);
    cr_assert_eq(count_awaited(kept, 1), 0);
    kept_invites_close(kept);
}

Test(kept_invites, await_an_ack_apart_and_a_cancel_while_the_invite_is_on_its_way)
{
    struct kept_invites *kept = kept_invites_create(NULL);

    kept_invites_note_diverted(kept, 77, 1);
    cr_assert(kept_invites_may_await(kept, AWAITS_CANCEL, 77, 50));
    cr_assert_not(kept_invites_may_await(kept, AWAITS_CANCEL, 77, 500));
    cr_assert_not(kept_invites_may_await(kept, AWAITS_ACK, 77, 50) || kept->awaits_acks);
    kept_invites_set(kept, AWAITS_ACK, 77, true);
    kept_invites_set(kept, AWAITS_ACK, 78, true);
    kept_invites_set(kept, AWAITS_ACK, 78, false);
    cr_assert(kept_invites_may_await(kept, AWAITS_ACK, 77, 500) && kept->awaits_acks);
    kept_invites_set(kept, AWAITS_ACK, 77, false);
    cr_assert_not(kept->awaits_acks);
    kept_invites_close(kept);
}
