#include "bench/senders.h"

#include "dataplane/sip/fields.h"
#include "dataplane/sip/reply.h"

/*
 * `order` has a letter for each header: Via, Route, Max-Forwards, From, To, Call-ID (i), CSeq (s),
 * Contact (o), the extras (x), Content-Type (y) and Content-Length.
 */
struct style {
    const char *order;
    bool compact, rport, named, uuid;
    const char *extras;
    const char *media;
};

static const struct style styles[] = {
    {"vrmftoisxyl", .rport = true, .uuid = true,
     .extras = "Allow: INVITE, ACK, BYE, CANCEL, UPDATE, PRACK, REFER, NOTIFY\r\nSupported: "
               "replaces, timer\r\n"
               "Session-Expires: 1800\r\nUser-Agent: Deskphone 4.2\r\n",
     .media =
         "0 8 18 101\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:18 G729/8000\r\n"
         "a=fmtp:18 annexb=no\r\na=rtpmap:101 telephone-event/8000\r\na=fmtp:101 "
         "0-15\r\na=ptime:20\r\na=sendrecv\r\n"},
    {"rvftismoxly", .named = true,
     .extras = "Allow: INVITE,ACK,CANCEL,BYE,OPTIONS,INFO\r\nAccept: application/sdp\r\n"
               "P-Asserted-Identity: <sip:+15550100123@example.com;user=phone>\r\nUser-Agent: "
               "Gateway/11\r\n",
     .media = "8 0 96\r\nb=AS:80\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:0 PCMU/8000\r\n"
              "a=rtpmap:96 telephone-event/8000\r\na=fmtp:96 "
              "0-16\r\na=maxptime:40\r\na=ptime:20\r\na=sendrecv\r\n"},
    {"vmrtfisoxyl", .compact = true, .rport = true,
     .extras = "k: 100rel, path, gruu\r\nAllow: INVITE, ACK, CANCEL, BYE, MESSAGE, UPDATE\r\n"
               "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010019b01\r\n",
     .media =
         "104 102 105 100\r\nb=AS:41\r\nb=RS:512\r\nb=RR:1537\r\na=rtpmap:104 AMR-WB/16000/1\r\n"
         "a=fmtp:104 mode-change-capability=2;max-red=0\r\na=rtpmap:102 AMR/8000/1\r\n"
         "a=rtpmap:105 telephone-event/16000\r\na=rtpmap:100 "
         "telephone-event/8000\r\na=ptime:20\r\na=sendrecv\r\n"},
    {"isftvmroxyl", .named = true, .uuid = true,
     .extras = "allow: INVITE, ACK, BYE, CANCEL, OPTIONS, REFER\r\nsupported: "
               "replaces\r\nuser-agent: Softphone 3.0.1\r\n",
     .media = "111 9 0 101\r\na=rtpmap:111 opus/48000/2\r\na=fmtp:111 useinbandfec=1\r\na=rtpmap:9 "
              "G722/8000\r\n"
              "a=rtpmap:0 PCMU/8000\r\na=rtpmap:101 "
              "telephone-event/8000\r\na=rtcp-mux\r\na=sendrecv\r\n"},
};

static void append_random(GString *out, GRand *random, int least, int most)
{
    for (int len = g_rand_int_range(random, least, most + 1); len; len--)
        g_string_append_c(out, "0123456789abcdefghijklmnopqrstuv"[g_rand_int(random) % 32]);
}

void dialog_begin(struct dialog *dialog)
{
    struct party *parties[] = {&dialog->caller, &dialog->callee};
    g_autoptr(GString) text = g_string_new(NULL);

    for (size_t i = 0; i < ARRAY_SIZE(parties); i++) {
        parties[i]->style = &styles[g_rand_int(dialog->random) % ARRAY_SIZE(styles)];
        append_random(g_string_truncate(text, 0), dialog->random, 6, 16);
        g_strlcpy(parties[i]->tag, text->str, sizeof(parties[i]->tag));
    }
    bool uuid = dialog->caller.style->uuid;
    append_random(g_string_truncate(text, 0), dialog->random, uuid ? 36 : 12, uuid ? 36 : 24);
    g_snprintf(dialog->call_id, sizeof(dialog->call_id), "%s%s%s", text->str, uuid ? "" : "@",
               uuid ? "" : dialog->caller.host);
    dialog->cseq = g_rand_int(dialog->random) >> g_rand_int_range(dialog->random, 17, 32);
}

/* A message's headers, by their letters, before a style puts them in order. */
struct draft {
    const struct style *style;
    GString *lines[26];
};

static GString *line(struct draft *draft, char letter, const char *name, const char *compact)
{
    GString **slot = &draft->lines[letter - 'a'];

    if (!*slot)
        *slot = g_string_new(NULL);
    if (name)
        g_string_append_printf(*slot, "%s%s: ", (*slot)->len ? "\r\n" : "",
                               draft->style->compact && compact ? compact : name);
    return *slot;
}

static void add_party(GString *out, const struct dialog *dialog, const struct party *party,
                      bool tagged)
{
    g_string_append_printf(
        out, "%s<sip:%s@%s>%s%s",
        dialog->caller.style->named && party == &dialog->caller ? "\"Front Desk\" " : "",
        party->user, party->domain, tagged ? ";tag=" : "", tagged ? party->tag : "");
}

static void add_dialog(struct draft *draft, const struct dialog *dialog, struct str method,
                       bool to_tag)
{
    add_party(line(draft, 'f', "From", "f"), dialog, &dialog->caller, true);
    add_party(line(draft, 't', "To", "t"), dialog, &dialog->callee, to_tag);
    g_string_append(line(draft, 'i', "Call-ID", "i"), dialog->call_id);
    g_string_append_printf(line(draft, 's', "CSeq", NULL), "%u %.*s",
                           dialog->cseq + str_eq(method, STR("BYE")), STR_FMT(method));
}

static void add_contact(struct draft *draft, const struct party *party)
{
    g_string_append_printf(line(draft, 'o', "Contact", "m"), "<sip:%s@%s:%u>", party->user,
                           party->host, party->port);
}

/* Returns the body. */
static char *add_session(struct draft *draft, const struct dialog *dialog,
                         const struct party *party, size_t extras)
{
    g_string_append_len(line(draft, 'x', NULL, NULL), party->style->extras, (gssize)extras - 2);
    g_string_append(line(draft, 'y', "Content-Type", "c"), "application/sdp");
    return g_strdup_printf(
        "v=0\r\no=- %u 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %s\r\nt=0 0\r\nm=audio %d RTP/AVP %s",
        g_rand_int(dialog->random), party->host, party->host,
        2 * g_rand_int_range(dialog->random, 2000, 30000), dialog->caller.style->media);
}

static GString *finish(struct draft *draft, GString *message, const char *body)
{
    g_string_append_printf(line(draft, 'l', "Content-Length", "l"), "%zu", strlen(body));
    for (const char *letter = draft->style->order; *letter; letter++) {
        g_autoptr(GString) lines = draft->lines[*letter - 'a'];
        if (lines)
            g_string_append_printf(message, "%s\r\n", lines->str);
    }
    g_string_append_printf(message, "\r\n%s", body);
    return message;
}

static struct draft begin_request(const struct dialog *dialog, const char *method, bool to_tag)
{
    struct draft draft = {dialog->caller.style};
    GString *via = line(&draft, 'v', "Via", "v");

    g_string_append_printf(via, "SIP/2.0/UDP %s:%u%s;branch=z9hG4bK", dialog->caller.host,
                           dialog->caller.port, draft.style->rport ? ";rport" : "");
    append_random(via, dialog->random, 8, 20);
    g_string_append(line(&draft, 'm', "Max-Forwards", NULL), "70");
    add_dialog(&draft, dialog, str_of(method), to_tag);
    return draft;
}

GString *write_invite(const struct dialog *dialog, size_t least_size)
{
    struct draft draft = begin_request(dialog, "INVITE", false);
    g_autofree char *body =
        add_session(&draft, dialog, &dialog->caller, strlen(draft.style->extras));
    GString *message = g_string_new(NULL);

    g_string_printf(message, "INVITE sip:%s@%s SIP/2.0\r\n", dialog->callee.user,
                    dialog->callee.domain);
    add_contact(&draft, &dialog->caller);
    finish(&draft, message, body);
    gssize end = strstr(message->str, "\r\n\r\n") + 2 - message->str;
    while (message->len < least_size)
        g_string_insert(message, end, "History-Info: <sip:desk@example.com>;index=1\r\n");
    return message;
}

GString *write_response(const struct dialog *dialog, const struct sip_msg *request, unsigned status)
{
    struct draft draft = {dialog->callee.style};
    GString *message = g_string_new(NULL);
    g_autofree char *body = NULL;

    g_string_printf(message, "SIP/2.0 %u %s\r\n", status,
                    status == 180 ? "Ringing" : sip_reason(status));
    for (struct sip_field via = {0}; sip_next_line(request, SIP_H_VIA, &via);)
        append(line(&draft, 'v', "Via", "v"), sip_field_value(request, via));
    add_dialog(&draft, dialog, request->method_name, status > 100);
    if (request->method == SIP_INVITE && status > 100)
        add_contact(&draft, &dialog->callee);
    if (request->method == SIP_INVITE && status == 200) {
        for (struct sip_field route = {0}; sip_next_line(request, SIP_H_RECORD_ROUTE, &route);)
            append(line(&draft, 'r', "Record-Route", NULL), sip_field_value(request, route));
        body = add_session(&draft, dialog, &dialog->callee, strcspn(draft.style->extras, "\n") + 1);
    }
    return finish(&draft, message, body ? body : "");
}

GString *write_in_dialog(const struct dialog *dialog, const struct sip_msg *ok, const char *method)
{
    struct draft draft = begin_request(dialog, method, true);
    struct sip_field top = ok->first[SIP_H_RECORD_ROUTE];
    struct str far = sip_field_value(ok, top);
    struct str near = sip_field_value(ok, ok->later[top.line]);
    GString *message = g_string_new(NULL);

    g_string_printf(message, "%s sip:%s@%s:%u SIP/2.0\r\n", method, dialog->callee.user,
                    dialog->callee.host, dialog->callee.port);
    append(line(&draft, 'r', "Route", NULL), near);
    append(draft.style->named ? line(&draft, 'r', "Route", NULL)
                              : g_string_append(line(&draft, 'r', NULL, NULL), ", "),
           far);
    return finish(&draft, message, "");
}
