/* draft-gibson's Appendix A across its Figure 5, simulated, with terminals that send no Via. */
#include <criterion/criterion.h>

#include "control/admission/management/message.h"
#include "tests/unit/support/simulation.h"

#define INVITE                                                                      \
    "INVITE sip:Term_A@ISP_A.com SIP/2.1\r\nFrom: sip:Term_A@ISP_A.com; tag=AM\r\n" \
    "To: sip:Term_B@ISP_B.com; tag=1(1)\r\n"                                        \
    "Route: <sip:CM@ISP_A.com>, <*@*>, <sip:*@ISP_B.com>\r\n"                       \
    "Call-ID: 1@ISP_A.com\r\nCSeq: 1 INVITE\r\nNo-Loop: noloop\r\n"                 \
    "Content-Type: application/sdp\r\n\r\nv=0\r\nm=audio 4000 RTP/AVP 0\r\n"

static struct sim_node *caller, *callee;
static GPtrArray *invites; /* the copies that have reached the callee */
static GString *heard;     /* what either has been told */

static void receive(struct sim_node *node, const struct sip_flow *source, struct str text)
{
    const char *cause = NULL;
    g_autoptr(qos_msg_t) message = qos_msg_new(source, text, &cause);

    cr_assert_null(cause);
    if (message->msg.method == SIP_REGISTER) {
        g_autoptr(GString) ok = qos_msg_build_reply(message, 200, STR_NONE);
        sim_send(node, source, text_of(ok));
    } else if (message->msg.status) {
        g_string_append_printf(heard, "%u ", message->msg.status);
    } else if (message->msg.method == SIP_INVITE) {
        g_ptr_array_add(invites, g_steal_pointer(&message));
    } else {
        g_string_append_printf(heard, "%.*s ", STR_FMT(message->msg.method_name));
    }
}

static void join(struct sim_node *a, struct sim_node *b, uint32_t capacity)
{
    sim_tunnel(a, b, capacity);
    sim_tunnel(b, a, capacity);
}

static void call(void)
{
    sim_begin(1);
    struct sim_node *near = sim_add("CM@ISP_A.com", "");
    struct sim_node *far = sim_add("CM@ISP_B.com", "");
    for (const char *letter = "XYZ"; *letter; letter++) {
        g_autofree char *name = g_strdup_printf("CM@Carrier_%c.com", *letter);
        struct sim_node *carrier = sim_add(name, "");
        join(near, carrier, 500);
        if (*letter != 'Z')
            join(carrier, far, 1000);
    }
    join(caller = sim_add("Term_A@ISP_A.com", ""), near, 1000);
    join(callee = sim_add("Term_B@ISP_B.com", ""), far, 1000);
    caller->receive = callee->receive = receive;
    for (guint i = 0; i < sim.nodes->len - 2; i++)
        sim_start(sim.nodes->pdata[i]);
    invites = g_ptr_array_new_with_free_func((GDestroyNotify)qos_msg_unref);
    heard = g_string_new(NULL);
    sim_run(2000);
    sim_send(caller, &near->flow, STR(INVITE));
    sim_run(200);
    cr_assert_eq(invites->len, 2, "by X and by Y");
}

static void end(void)
{
    sim_end();
    g_ptr_array_unref(invites);
    text_free(heard);
}

TestSuite(terminals, .init = call, .fini = end);

/* To the first copy alone. */
static void answer(unsigned status, const char *sdp)
{
    const struct qos_msg *invite = invites->pdata[0];
    g_autoptr(GString) response = g_string_new(NULL);

    g_string_printf(response,
                    "SIP/2.1 %u Reason\r\nFrom: sip:Term_A@ISP_A.com; tag=AM\r\n"
                    "To: sip:Term_B@ISP_B.com; tag=1(1)\r\nCall-ID: %s\r\nCSeq: 1 INVITE\r\n",
                    status, invite->call_id);
    append_names(response, "Route", invite->visited);
    append_body(response, sdp ? "application/sdp" : NULL, str_of(sdp));
    sim_send(callee, &invite->source, text_of(response));
    sim_run(200);
}

Test(terminals, one_rings_for_a_minute_and_then_has_a_path_each_way)
{
    answer(180, NULL);
    sim_run(60000);
    cr_assert_eq(sim_total_held(), 6 * 80);
    answer(200, "v=0\r\nm=audio 4000 RTP/AVP 0\r\nb=AS:200\r\n");
    cr_assert_str_eq(heard->str, "180 200 ");
    cr_assert_eq(sim_total_held(), 3 * 80 + 3 * 200);
}

Test(terminals, one_is_busy)
{
    answer(486, NULL);
    cr_assert_str_eq(heard->str, "486 ");
    cr_assert_eq(sim_total_held(), 0);
}

Test(terminals, one_fails_in_words_that_a_node_might_use)
{
    answer(503, NULL);
    sim_run(5000);
    cr_assert_str_eq(heard->str, "503 ");
    cr_assert_eq(sim_total_held(), 0);
}

Test(terminals, one_answers_with_more_than_a_carrier_has)
{
    answer(200, "v=0\r\nm=audio 4000 RTP/AVP 0\r\nb=AS:600\r\n");
    cr_assert(g_str_equal(heard->str, "801 CANCEL ") || g_str_equal(heard->str, "CANCEL 801 "),
              "%s", heard->str);
    cr_assert_eq(sim_total_held(), 0);
}
