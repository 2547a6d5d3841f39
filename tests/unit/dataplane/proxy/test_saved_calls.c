/* Confirmed calls through the journal and back. */
#include "control/admission/calls/changes.h"
#include "dataplane/proxy/saved_call.h"
#include "tests/unit/support/talk.h"

static struct changes changes;

static void start(void)
{
    rig_start((struct rig_config){.top = USUAL_TOP, .workers = 2});
    changes_init(&changes);
    changes.journals = rig.shared.journals;
}

static void stop(void)
{
    changes.journals = (struct journals){0};
    changes_clear(&changes);
    finish();
}

static enum verdict restore(struct api_saved_call call, struct str state)
{
    struct proxy *proxy = &rig.shared.workers[call_owner(call.key, 2)]->proxy;
    return call_restore(&proxy->reservations, proxy->policy, &call, state);
}

/* The one call that has changed since the last time. */
static struct change *journalled(void)
{
    changes_collect(&changes);
    GPtrArray *batch = changes_take(&changes, 10);
    cr_assert_eq(batch->len, 1);
    struct change *change = g_ptr_array_steal_index(batch, 0);
    changes_settle(&changes, batch, true);
    return change;
}

static const struct sent *confirm(const char *call_id)
{
    const struct sent *invite = forwarded(PHONE, REQUEST(.call_id = call_id, .body = sdp(100)));
    answered(invite, 200, "b", sdp(100));
    return invite;
}

static const struct sent *send_bye(const struct sent *invite, const char *call_id)
{
    return forwarded(PHONE, REQUEST(.method = "BYE", .call_id = call_id, .to_tag = "b", .cseq = 2,
                                    .headers = route_from_caller(invite)));
}

Test(saved_call, comes_back_whole_and_ends_as_any_other, .init = start, .fini = stop)
{
    const char *call_id = repeated("long", 50);
    const struct sent *invite = confirm(call_id);
    g_autofree struct change *saved = journalled();

    cr_assert_eq(restore((struct api_saved_call){saved->call.key}, STR_NONE), VERDICT_NONE);
    assert_held(0, 0);
    for (int again = 0; again < 2; again++)
        cr_assert_eq(restore(saved->call, change_state(saved)), VERDICT_CALL_RESTORED);
    assert_held(0, 100);
    answered(invite, 200, "b", sdp(100));
    g_autofree struct change *same = journalled();
    cr_assert(str_eq(change_state(same), change_state(saved)));

    answered(send_bye(invite, call_id), 200, NULL, NULL);
    g_autofree struct change *ended = journalled();
    cr_assert(ended->call.key == saved->call.key && !ended->call.until);
    assert_held(0, 0);
}

Test(saved_call, whose_bye_has_no_answer_runs_out, .init = start, .fini = stop)
{
    send_bye(confirm("one"), "one");
    g_autofree struct change *saved = journalled();

    cr_assert_eq(restore(saved->call, change_state(saved)), VERDICT_CALL_RESTORED);
    assert_held(0, 100);
    pass_seconds(34);
    assert_held(0, 0);
}

/* As the first release stored it, under the rig's secret: Call-ID "one", 100 kbit/s in tunnel a. */
#define FORMAT_1_KEY 0x8e9fe77476bac447
#define FORMAT_1 "AQIAAAAAAABkAAAA8W/b0QAAAAAAAAAAZAAAAAAAAAAAAAAAAAAAAAEBAQDL5VxeTO/H8G9uZQ=="

Test(saved_call, of_format_1_is_still_read, .init = start, .fini = stop)
{
    const struct sent *invite = confirm("one");
    g_autofree struct change *saved = journalled();
    struct api_saved_call call = {FORMAT_1_KEY, ticks_after(rig.now, 100)};
    gsize size;
    g_autofree char *state = (char *)g_base64_decode(FORMAT_1, &size);

    restore((struct api_saved_call){saved->call.key}, STR_NONE);
    for (size_t cut = 0; cut < size - strlen("ne"); cut++)
        cr_assert_eq(restore(call, (struct str){state, cut}), VERDICT_CALL_NOT_RESTORED);
    cr_assert_eq(restore(call, (struct str){state, size}), VERDICT_CALL_RESTORED);
    assert_held(0, 100);
    answered(send_bye(invite, "one"), 200, NULL, NULL);
    assert_held(0, 0);
    state[0] = 3;
    cr_assert_eq(restore(call, (struct str){state, size}), VERDICT_CALL_NOT_RESTORED);
}

Test(saved_call, that_finds_the_journal_full_is_told_again_later, .init = start, .fini = stop)
{
    for (unsigned id = 0; id < 2; id++)
        rig.shared.journals.list[id].pipe.written = changes.positions[id] = PIPE_SIZE;
    confirm("one");
    changes_collect(&changes);
    cr_assert(changes.lost && !g_hash_table_size(changes.latest));
    for (unsigned id = 0; id < 2; id++)
        cr_assert(
            calls_visit(&rig.shared.workers[id]->proxy.reservations, &(uint32_t){0}, call_save));
    g_autofree struct change *saved = journalled();
    cr_assert_gt(saved->call.until, rig.now);
}

Test(saved_call, that_comes_and_goes_is_not_stored_unless_it_may_have_been, .init = start,
     .fini = stop)
{
    answered(send_bye(confirm("one"), "one"), 200, NULL, NULL);
    changes_collect(&changes);
    cr_assert_eq(g_hash_table_size(changes.latest), 0);

    answered(send_bye(confirm("two"), "two"), 200, NULL, NULL);
    changes.inherited[0] = changes.inherited[1] = UINT64_MAX;
    g_autofree struct change *ended = journalled();
    cr_assert_eq(ended->call.until, 0);
}
