#include <criterion/criterion.h>

#include "control/link/receipts.h"

/* The messages that a new dataplane is given, one after the other. */
static void expect_replay(struct receipts *receipts, const char *expected, unsigned given_up)
{
    g_autoptr(GString) all = g_string_new(NULL);
    struct evbuffer *out = evbuffer_new();
    struct api_reader reader = {0};

    cr_assert_eq(receipts_replay(receipts, out), given_up);
    for (struct api_record record; api_read(&reader, out, &record) == API_READ_RECORD;)
        g_string_append_printf(all, "%.*s", STR_FMT(API_TEXT(&record, struct api_submit)));
    cr_assert_str_eq(all->str, expected);
    api_reader_free(&reader);
    evbuffer_free(out);
}

Test(receipts, replay_what_is_not_settled_in_order_but_not_for_ever)
{
    struct receipts receipts;
    uint64_t numbers[5];

    receipts_init(&receipts);
    for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
        receipts_add(&receipts, &(struct api_submit){0}, (struct str){&"abcde"[i], 1}, NULL);
        numbers[i] = receipts_latest(&receipts);
    }
    receipts_settle(&receipts, 0);
    receipts_settle(&receipts, numbers[1]);
    receipts_settle(&receipts, numbers[1]);
    cr_assert_not(receipts_are_settled(&receipts, numbers[1]));
    expect_replay(&receipts, "acde", 0);
    receipts_settle(&receipts, numbers[2]);
    receipts_settle(&receipts, numbers[0]);
    cr_assert(receipts_are_settled(&receipts, numbers[2]) &&
              !receipts_are_settled(&receipts, numbers[3]));
    expect_replay(&receipts, "de", 0);
    expect_replay(&receipts, "de", 0);
    receipts_add(&receipts, &(struct api_submit){0}, STR("f"), NULL);
    expect_replay(&receipts, "f", 2);
    receipts_settle(&receipts, receipts_latest(&receipts));
    cr_assert_eq(receipts.bytes, 0);
    receipts_clear(&receipts);
}
