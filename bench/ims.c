/*
 * The second mix: calls with preconditions, between the proxies of a mobile core. Half go by number
 * to a pool of servers, and half to registered users. Half are over IPv6.
 */
#include "bench/recorder.h"
#include "dataplane/sip/fields.h"
#include "dataplane/sip/reply.h"

#define DOMAIN "ims.mnc001.mcc001.3gppnetwork.example"
#define PROXIES 200

/* A phone, and the proxies between it and the node. */
struct end {
    struct endpoint hop; /* the nearest of them */
    unsigned proxies;
    char hosts[5][48]; /* from that one outward; the last is the phone */
    char address[200]; /* for From or To */
    char tag[48];
    char number[16];
    unsigned cseq;
    GString *route;
};

struct ims_call {
    struct recorder *recorder;
    struct mix_frame *step;
    struct end caller, callee;
    char call_id[104];
    bool v6;
};

static const char media[] =
    "b=AS:49\r\nb=RS:612\r\nb=RR:1837\r\nt=0 0\r\nm=audio 49152 RTP/AVP 116 107 118 111 110\r\n"
    "b=AS:49\r\na=rtpmap:116 AMR-WB/16000/1\r\na=fmtp:116 mode-change-capability=2;max-red=220\r\n"
    "a=rtpmap:107 EVS/16000\r\na=rtpmap:118 AMR/8000/1\r\na=rtpmap:111 telephone-event/16000\r\n"
    "a=rtpmap:110 telephone-event/8000\r\na=curr:qos local none\r\na=curr:qos remote none\r\n"
    "a=des:qos mandatory local sendrecv\r\na=des:qos optional remote sendrecv\r\na=sendrecv\r\n"
    "a=ptime:20\r\na=maxptime:240\r\n";

static unsigned between(const struct ims_call *call, int least, int most)
{
    return (unsigned)g_rand_int_range(call->recorder->random, least, most + 1);
}

static char *draw_text(const struct ims_call *call, char *text, int least, int most)
{
    unsigned len = between(call, least, most);

    text[len] = '\0';
    while (len--)
        text[len] = "0123456789abcdefGHIJKLMNopqrstu-"[between(call, 0, 31)];
    return text;
}

static struct endpoint proxy_at(unsigned side, bool v6, unsigned number)
{
    g_autofree char *text =
        v6 ? g_strdup_printf("[2001:db8:%c::1:%x]", side ? 'c' : 'a', number)
           : g_strdup_printf("%s.%u", side ? "198.51.100" : "192.0.2", 20 + number);
    return endpoint_at(text);
}

static struct endpoint proxy_of_user(unsigned number)
{
    return proxy_at(ACCESS, number % 2, number / 2 % PROXIES);
}

static void bind_user(unsigned number)
{
    g_autofree char *aor = g_strdup_printf("sip:+1555%07u@example.com", number);
    g_autofree char *uri =
        g_strdup_printf("sip:00101%010u@pcscf%u." DOMAIN, number, number % PROXIES);

    rig_bind(aor, uri, proxy_of_user(number), 0);
}

static void draw_end(const struct ims_call *call, struct end *end, struct endpoint hop)
{
    end->hop = hop;
    end->proxies = between(call, 2, 3);
    ip_format_host(&hop.addr, end->hosts[0]);
    for (unsigned i = 1; i <= end->proxies; i++) {
        unsigned a = between(call, 1, 0xffff);
        unsigned b = between(call, 1, 0xffff);
        if (call->v6)
            g_snprintf(end->hosts[i], sizeof(end->hosts[i]), "[2001:db8:%x:%x:%x:%x::%x]", a, b,
                       a ^ b, a / 7, i);
        else
            g_snprintf(end->hosts[i], sizeof(end->hosts[i]), "10.%u.%u.%u", a % 256, b % 256,
                       a / 256);
    }
    g_snprintf(end->hosts[1], sizeof(end->hosts[1]), "scscf%u." DOMAIN, between(call, 1, 9));
    draw_text(call, end->tag, 10, 40);
    end->cseq = between(call, 1, 100000);
    end->route = g_string_new(NULL);
}

static void name_end(struct end *end, const char *prefix, unsigned number)
{
    g_snprintf(end->number, sizeof(end->number), "%s%07u", prefix, number);
    g_snprintf(end->address, sizeof(end->address),
               "\"%s\" <sip:%s;npdi;phone-context=" DOMAIN "@" DOMAIN ";user=phone>", end->number,
               end->number);
}

static void put_record_routes(const struct ims_call *call, GString *out, const struct end *end,
                              bool nearest_first)
{
    char state[32];

    for (unsigned i = 0; i < end->proxies; i++)
        g_string_append_printf(out, "Record-Route: <sip:%s;lr;did=%s>\r\n",
                               end->hosts[nearest_first ? i : end->proxies - 1 - i],
                               draw_text(call, state, 6, 20));
}

static GString *finish(const struct ims_call *call, GString *out, const struct end *end,
                       bool offers)
{
    const char *host = end->hosts[end->proxies];
    g_autofree char *plain = g_strndup(host + call->v6, strlen(host) - 2UL * call->v6);
    g_autofree char *body =
        offers ? g_strdup_printf("v=0\r\no=- %u 1 IN IP%d %s\r\ns=-\r\nc=IN IP%d %s\r\n%s",
                                 between(call, 1, 1 << 30), call->v6 ? 6 : 4, plain,
                                 call->v6 ? 6 : 4, plain, media)
               : g_strdup("");
    char icid[40];

    g_string_append_printf(
        out,
        "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=00101%011u\r\n"
        "P-Charging-Vector: icid-value=%s;orig-ioi=" DOMAIN "\r\n%sContent-Length: %zu\r\n\r\n%s",
        between(call, 1, 1 << 30), draw_text(call, icid, 20, 36),
        offers ? "Content-Type: application/sdp\r\n" : "", strlen(body), body);
    return out;
}

static void put_contact(GString *out, const struct end *end)
{
    g_string_append_printf(
        out,
        "Contact: "
        "<sip:%s@%s:6100>;+g.3gpp.icsi-ref=\"urn%%3Aurn-7%%3A3gpp-service.ims.icsi.mmtel\"\r\n",
        end->number, end->hosts[end->proxies]);
}

static GString *begin_request(const struct ims_call *call, struct end *from, const char *method,
                              const char *uri)
{
    const struct end *to = from == &call->caller ? &call->callee : &call->caller;
    bool in_dialog = strcmp(method, "INVITE") != 0;
    GString *out = g_string_new(NULL);
    char branch[48];

    g_string_printf(out, "%s %s SIP/2.0\r\n", method, uri);
    for (unsigned i = 0; i <= from->proxies; i++)
        g_string_append_printf(out, "Via: SIP/2.0/UDP %s:%s;branch=z9hG4bK%s\r\n", from->hosts[i],
                               i == from->proxies ? "6100;rport=6101" : "5060",
                               draw_text(call, branch, 12, 40));
    g_string_append_printf(
        out,
        "%sMax-Forwards: %u\r\nFrom: %s;tag=%s\r\nTo: %s%s%s\r\nCall-ID: %s\r\nCSeq: %u %s\r\n",
        from->route->str, 70 - from->proxies, from->address, from->tag, to->address,
        in_dialog ? ";tag=" : "", in_dialog ? to->tag : "", call->call_id, from->cseq, method);
    return out;
}

static void answer(struct ims_call *call, const struct end *from, const GString *asked,
                   unsigned status, bool offers)
{
    static const enum sip_header echoed[] = {SIP_H_VIA, SIP_H_RECORD_ROUTE, SIP_H_FROM,
                                             SIP_H_CALL_ID, SIP_H_CSEQ};
    const struct end *to = from == &call->caller ? &call->callee : &call->caller;
    GString *out = g_string_new(NULL);
    struct sip_msg request;

    sip_parse(text_of(asked), &request);
    bool makes_dialog = request.method == SIP_INVITE && status > 100;
    g_string_printf(out, "SIP/2.0 %u %s\r\n", status,
                    status == 180   ? "Ringing"
                    : status == 183 ? "Session Progress"
                                    : sip_reason(status));
    if (makes_dialog)
        put_record_routes(call, out, from, false);
    for (size_t i = 0; i < ARRAY_SIZE(echoed); i++)
        for (struct sip_field field = {0}; (makes_dialog || echoed[i] != SIP_H_RECORD_ROUTE) &&
                                           sip_next_line(&request, echoed[i], &field);)
            append(out, sip_field_line(&request, field));
    g_string_append_printf(
        out, "To: %s%s%s\r\n%s", from->address, status > 100 ? ";tag=" : "",
        status > 100 ? from->tag : "",
        status == 183 ? "Require: 100rel, precondition\r\nRSeq: 1\r\nP-Early-Media: gated\r\n"
                      : "");
    if (makes_dialog || offers)
        put_contact(out, from);
    *call->step++ =
        record(call->recorder, finish(call, out, from, offers), from->hop, to->hop, status);
}

/* The route set of the message that has just reached this end, less the proxies on its own side. */
static void learn_route(const struct ims_call *call, struct end *end, unsigned count)
{
    struct sip_msg msg;
    struct str value;

    sip_parse(text_of(call->recorder->result), &msg);
    struct sip_values values = sip_values_of(&msg, SIP_H_RECORD_ROUTE);
    while (count-- && sip_next_value(&values, &value)) {
        g_autofree char *line = g_strdup_printf("Route: %.*s\r\n", STR_FMT(value));
        g_string_insert(end->route, msg.is_request ? -1 : 0, line);
    }
}

/* And has it answered, unless it is an ACK. */
static void ask_in_dialog(struct ims_call *call, struct end *from, const char *method,
                          const char *headers)
{
    const struct end *to = from == &call->caller ? &call->callee : &call->caller;
    g_autofree char *uri = g_strdup_printf("sip:%s@%s:6100", to->number, to->hosts[to->proxies]);
    GString *out = g_string_append(begin_request(call, from, method, uri), headers);
    bool offers = strcmp(method, "UPDATE") == 0;

    if (offers)
        put_contact(out, from);
    *call->step++ = record(call->recorder, finish(call, out, from, offers), from->hop, to->hop, 0);
    g_autoptr(GString) asked = text_copy(text_of(call->recorder->result));
    if (strcmp(method, "ACK") != 0)
        answer(call, to, asked, 200, offers);
}

static void invite(struct ims_call *call)
{
    bool inbound = between(call, 0, 1);
    unsigned user = between(call, 0, (int)call->recorder->size.bindings - 1);
    struct end *caller = &call->caller;

    call->v6 = user % 2;
    name_end(inbound ? &call->callee : caller, "+1555", user);
    name_end(inbound ? caller : &call->callee, call->v6 ? "+4930" : "+4420",
             between(call, 0, 9999999));
    draw_end(call, caller,
             inbound ? proxy_at(CORE, call->v6, between(call, 0, 3)) : proxy_of_user(user));
    draw_text(call, call->call_id, 60, 100)[between(call, 30, 45)] = '@';
    g_autofree char *uri = g_strdup_printf(
        inbound ? "sip:%s@example.com;user=phone" : "tel:%s;npdi", call->callee.number);
    GString *out = begin_request(call, caller, "INVITE", uri);
    put_record_routes(call, out, caller, true);
    put_contact(out, caller);
    g_string_append_printf(out,
                           "P-Asserted-Identity: <tel:%s>\r\nP-Early-Media: supported\r\n"
                           "Supported: 100rel, precondition, timer\r\nSession-Expires: 1800\r\n",
                           caller->number);
    struct endpoint to =
        inbound ? proxy_of_user(user) : (struct endpoint){proxy_at(CORE, call->v6, 0).addr};
    *call->step++ = record(call->recorder, finish(call, out, caller, true), caller->hop, to, 0);
    draw_end(call, &call->callee, call->recorder->led);
}

static void record_call(struct recorder *recorder, struct mix_frame *steps)
{
    struct ims_call call = {recorder, steps};
    struct end *caller = &call.caller;
    struct end *callee = &call.callee;

    invite(&call);
    g_autoptr(GString) invited = text_copy(text_of(recorder->result));
    g_autofree char *rack = g_strdup_printf("RAck: 1 %u INVITE\r\n", caller->cseq);
    learn_route(&call, callee, 2 + caller->proxies);
    answer(&call, callee, invited, 100, false);
    answer(&call, callee, invited, 183, true);
    learn_route(&call, caller, 2 + callee->proxies);
    caller->cseq++;
    ask_in_dialog(&call, caller, "PRACK", rack);
    caller->cseq++;
    ask_in_dialog(&call, caller, "UPDATE", "Require: precondition\r\n");
    answer(&call, callee, invited, 180, false);
    answer(&call, callee, invited, 200, false);
    caller->cseq -= 2;
    ask_in_dialog(&call, caller, "ACK", "");
    if (!rig_tunnel(1).confirmed)
        g_error("a call holds no reservation");
    caller->cseq += 3;
    ask_in_dialog(&call, between(&call, 0, 1) ? caller : callee, "BYE",
                  "Reason: Q.850;cause=16\r\n");
    text_free(caller->route);
    text_free(callee->route);
}

static void put_routes(GString *top, struct mix_size size G_GNUC_UNUSED)
{
    g_string_append(top,
                    "registrar: {auth: none}\ntrunks:\n"
                    "- {name: four, servers: ['sip:198.51.100.20', 'sip:198.51.100.21', "
                    "'sip:198.51.100.22', 'sip:198.51.100.23']}\n"
                    "- {name: six, servers: ['sip:[2001:db8:c::1:0]', 'sip:[2001:db8:c::1:1]', "
                    "'sip:[2001:db8:c::1:2]', 'sip:[2001:db8:c::1:3]']}\n"
                    "routes: [{match: '*', prefix: '+44', trunk: four}, {match: '*', prefix: "
                    "'+49', trunk: six}]");
}

const struct traffic ims_traffic = {
    .steps = 12,
    .delays = (const unsigned[]){0, 64, 512, 576, 640, 704, 768, 1024, 4096, 4160},
    .vlans = 1,
    .mtu = 9000,
    .access = "tunnel: a, trusted: true, vlan: 100, mtu: 9000",
    .core = "vlan: 100, mtu: 9000",
    .put_routes = put_routes,
    .bind = bind_user,
    .record_call = record_call,
};
