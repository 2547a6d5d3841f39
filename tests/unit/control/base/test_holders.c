#include <criterion/criterion.h>

#include "control/base/holders.h"

#define SOURCES 40
#define SHARES 300

static struct ip_addr address(const char *text)
{
    struct ip_addr addr;

    cr_assert(ip_parse(str_of(text), &addr));
    return addr;
}

static struct ip_addr source_of_share(unsigned share)
{
    return ip_from_wire((const uint8_t[]){192, 0, 2, share % SOURCES}, true);
}

Test(holders, always_know_which_source_holds_most)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(16);
    struct share shares[SHARES] = {0};
    struct holders holders;

    holders_init(&holders);
    for (unsigned step = 0; step < 20000; step++) {
        unsigned chosen =
            (unsigned)g_rand_int_range(random, 0, step % 4000 < 2000 ? SHARES : SOURCES);
        struct ip_addr addr = source_of_share(chosen);
        uint64_t amounts[SOURCES] = {0};
        uint64_t most = 0;
        uint64_t total = 0;
        if (!shares[chosen].holder)
            holders_join(&holders, &shares[chosen], &addr, g_rand_int(random) % 1000);
        else if (g_rand_int(random) % 4)
            holders_leave(&holders, &shares[chosen]);
        else
            holders_set(&holders, &shares[chosen], g_rand_int(random) % 1000);
        for (unsigned i = 0; i < SHARES; i++) {
            total += shares[i].amount;
            amounts[i % SOURCES] += shares[i].amount;
            most = MAX(most, amounts[i % SOURCES]);
        }
        const struct holder *biggest = holders_biggest(&holders);
        if (holders.total != total || (biggest ? biggest->amount : 0) != most ||
            holders_amount(&holders, &addr) != amounts[chosen % SOURCES])
            cr_assert_fail("wrong at step %u", step);
    }
    for (unsigned i = 0; i < SHARES; i++)
        holders_leave(&holders, &shares[i]);
    cr_assert_null(holders_biggest(&holders));
    holders_clear(&holders);
}

Test(holders, displace_the_least_used_of_a_source_that_holds_two_more)
{
    const struct ip_addr hog[] = {address("2001:db8::1"), address("2001:db8::2:2")};
    const struct ip_addr other = address("2001:db8:0:1::1");
    struct share shares[3] = {0};
    struct holders holders;

    holders_init(&holders);
    for (size_t i = 0; i < 2; i++)
        holders_join(&holders, &shares[i], &hog[i], 1);
    cr_assert_null(holders_to_displace(&holders, &hog[0]));
    cr_assert_eq(holders_to_displace(&holders, &other), &shares[0]);
    share_touch(&shares[0]);
    cr_assert_eq(holders_to_displace(&holders, &other), &shares[1]);
    holders_join(&holders, &shares[2], &other, 1);
    cr_assert_null(holders_to_displace(&holders, &other));
    for (size_t i = 0; i < ARRAY_SIZE(shares); i++)
        holders_leave(&holders, &shares[i]);
    holders_clear(&holders);
}
