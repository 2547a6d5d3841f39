#include <criterion/criterion.h>

#include "control/sip/transaction/resend_timer.h"

/* The milliseconds at which it fires. It gives up at the last. */
static void expect_times(enum resending resending, bool provisional, const char *expected)
{
    g_autoptr(GString) times = g_string_new(NULL);
    struct event_base *base = event_base_new();
    struct resend_timer timer = {0};

    resend_timer_start(&timer, base, resending, 32, NULL, NULL);
    if (provisional)
        resend_timer_slow_down(&timer);
    do
        g_string_append_printf(times, " %u", 32000 - timer.left);
    while (resend_timer_go_on(&timer, base));
    cr_assert_str_eq(times->str + 1, expected);
    resend_timer_stop(&timer);
    event_base_free(base);
}

Test(resend_timer, keeps_to_rfc_3261)
{
    expect_times(RESEND_NEVER, false, "32000");
    expect_times(RESEND_DOUBLING, false, "500 1500 3500 7500 15500 31500 32000");
    expect_times(RESEND_UP_TO_T2, false,
                 "500 1500 3500 7500 11500 15500 19500 23500 27500 31500 32000");
    expect_times(RESEND_UP_TO_T2, true, "500 4500 8500 12500 16500 20500 24500 28500 32000");
}
