/* Which REGISTERs a worker challenges itself, and which it leaves to control. */
#include "tests/unit/support/talk.h"

#define AUTHORIZATION "Authorization: Digest a=b\r\n"

/* As control's link does. */
static void start_with(const char *top)
{
    rig_start((struct rig_config){.workers = 2, .top = text(USUAL_TOP "%s", top)});
    const struct api_policy *old = rig.shared.tables->policy->config;
    g_autofree struct api_policy *policy = g_memdup2(old, api_policy_size(old));
    policy->digest.has_keys = true;
    rig_update(API_POLICY, policy, api_policy_size(policy));
    rig.shared.control_present = true;
}

static const char *registration(const char *to, const char *call_id, const char *headers)
{
    return text("REGISTER sip:example.com SIP/2.0\r\nVia: SIP/2.0/UDP " PHONE ";branch=z9hG4bK1\r\n"
                "From: <%s>;tag=a\r\nTo: <%s>\r\nCall-ID: %s\r\nCSeq: 1 REGISTER\r\n"
                "%sContent-Length: 0\r\n\r\n",
                to, to, call_id, headers);
}

static const char *of_alice(const char *call_id, const char *headers)
{
    return registration("sip:alice@Example.COM", call_id, headers);
}

Test(challenger, answers_the_first_of_a_call_id_and_tells_control, .fini = finish)
{
    start_with("");
    const struct sent *first = refused(PHONE, of_alice("a", ""), VERDICT_CHALLENGED, 401);
    struct api_record record;

    assert_holds(first, "WWW-Authenticate: Digest realm=\"example.com\", nonce=\"");
    cr_assert_null(strstr(first->text, "SHA-256"));
    cr_assert(pipe_peek(&rig.shared.workers[0]->to_control, &record) ||
              pipe_peek(&rig.shared.workers[1]->to_control, &record));
    cr_assert_eq(record.type, API_CHALLENGED);
    cr_assert(str_eq(API_TEXT(&record, struct api_attempt), STR("sip:alice@Example.COM")));

    exchange(PHONE, of_alice("a", ""), VERDICT_TO_REGISTRAR);
    cr_assert_str_neq(
        header(refused(PHONE, of_alice("b", ""), VERDICT_CHALLENGED, 401), "WWW-Authenticate"),
        header(first, "WWW-Authenticate"));
    pass_seconds(CHALLENGE_MEMORY + 1);
    refused(PHONE, of_alice("b", ""), VERDICT_CHALLENGED, 401);
}

Test(challenger, leaves_the_rest_to_control, .fini = finish)
{
    start_with("");
    exchange(PHONE, of_alice("a", AUTHORIZATION), VERDICT_TO_REGISTRAR);
    exchange(PHONE, of_alice("a", ""), VERDICT_TO_REGISTRAR);
    exchange(PHONE, registration("sip:alice@b.example", "b", ""), VERDICT_TO_REGISTRAR);
    exchange(PHONE, registration("sip:example.com", "c", ""), VERDICT_TO_REGISTRAR);
    exchange(TRUNK, of_alice("d", "Supported: trace\r\n"), VERDICT_TO_REGISTRAR);
}

Test(challenger, asks_nothing_for_an_open_registrar, .fini = finish)
{
    start_with("registrar: {auth: none}");
    exchange(PHONE, of_alice("a", ""), VERDICT_TO_REGISTRAR);
}

Test(challenger, refuses_while_credentials_could_not_be_taken, .fini = finish)
{
    start_with("");
    for (enum api_class class = API_CLASS_CHALLENGE; class <= API_CLASS_REGISTER; class ++) {
        rig.shared.slow_path.full = 1U << class;
        refused(PHONE, of_alice(text("%d", class), ""), VERDICT_CONTROL_BUSY, 503);
    }
    rig.shared.slow_path.full = 0;
    rig.shared.control_present = false;
    refused(PHONE, of_alice("a", ""), VERDICT_CONTROL_BUSY, 503);
}
