#include "dataplane/proxy/record_route.h"

#include "dataplane/proxy/device.h"
#include "dataplane/proxy/indirection.h"
#include "dataplane/proxy/location.h"
#include "dataplane/proxy/named_hop.h"
#include "dataplane/proxy/own_name.h"
#include "dataplane/sip/base64.h"
#include "dataplane/sip/uri_compare.h"

/* Three passes, with each value twice. A peer that repeats them more often harms only itself. */
#define MOST_REWRITES 12
#define LONGEST_OWN_URI \
    (sizeof("<sips:@;transport=tcp;lr>") + BASE64_SIZE(CODE_MOST_BYTES) + LONGEST_OWN_NAME)

/* `secure` is for RFC 3261 §16.6, step 4. */
static void put_our_uri(struct writer *out, const struct proxy *proxy, struct our_end end,
                        bool secure, const struct token *token, uint64_t dialog)
{
    bool sips = secure && end.transport == SIP_TLS;
    struct writer pen = pen_begin(out, LONGEST_OWN_URI);

    if (unlikely(sips))
        put(&pen, STR("<sips:"));
    else
        put(&pen, STR("<sip:"));
    token_put(&pen, &proxy->tables->keys, token, dialog);
    put_char(&pen, '@');
    put_own_name(&pen, proxy, end);
    if (unlikely(end.transport == SIP_TCP))
        put(&pen, STR(";transport=tcp"));
    else if (unlikely(end.transport == SIP_TLS && !sips))
        put(&pen, STR(";transport=tls"));
    put(&pen, STR(";lr>"));
    pen_end(out, pen);
}

void path_put(struct writer *out, const struct proxy *proxy, const struct action *action,
              struct token token)
{
    token.kind = TOKEN_PATH;
    token.local = local_end(proxy, &token.flow, action)->id;
    put_our_uri(out, proxy, our_end_toward(proxy, &action->flow, action), false, &token, 0);
}

/* RFC 3261 §16.12: what the sender of a request names for the requests that come back. */
static struct str named_by_sender(const struct sip_msg *msg)
{
    return sip_first_value(msg,
                           sip_has(msg, SIP_H_RECORD_ROUTE) ? SIP_H_RECORD_ROUTE : SIP_H_CONTACT);
}

struct sip_flow record_route_phone_flow(const struct job *job)
{
    struct sip_flow flow = sip_via_return_flow(&job->msg.via, &job->source);
    struct sip_uri uri;
    struct sip_uri via = {0};

    flow.listen_port = 0;
    if (flow.transport == SIP_UDP)
        return flow;
    if (sip_parse_address_uri(named_by_sender(&job->msg), &uri))
        flow.listen_port = phone_listen_port(&flow, &uri);
    /* Behind a port forward, or with a name in its Contact, only its Via says so. */
    if (!flow.listen_port &&
        sip_read_host(job->msg.via.host.p, str_end(job->msg.via.host), &via.host)) {
        via.host.port = job->msg.via.port;
        flow.listen_port = phone_listen_port(&flow, &via);
    }
    return flow;
}

/* `flow` is the hop that the request came from. */
static __rte_noinline bool identify_as(const struct proxy *proxy, const struct job *job,
                                       const struct sip_flow *flow, uint64_t user,
                                       struct token *token)
{
    const struct api_binding *binding =
        user ? device_of_sender(table_find(&proxy->tables->bindings, user, proxy->now), flow,
                                &job->msg, 0, proxy->now)
             : NULL;

    if (binding) {
        token->user = user;
        token->device = binding->device;
    }
    return binding;
}

/* A caller may be anonymous, or show a number that is not its own name. */
static __rte_noinline void identify_by_contact(const struct proxy *proxy, const struct job *job,
                                               const struct sip_flow *flow, struct token *token)
{
    const struct tables *tables = proxy->tables;
    struct sip_uri uri;

    if (!sip_parse_address_uri(sip_first_value(&job->msg, SIP_H_CONTACT), &uri) ||
        !sip_uri_is_sip(&uri))
        return;
    uint64_t user = contacts_find(&tables->contacts, digest_contact(&tables->keys, &uri));
    if (user)
        identify_as(proxy, job, flow, user, token);
}

static void describe_phone(const struct proxy *proxy, const struct job *job, struct token *token)
{
    const struct api_bindings *bindings = bindings_in(job->sender_record);

    token->flow = record_route_phone_flow(job);
    const struct api_binding *binding = binding_at(bindings, &token->flow, proxy->now);
    if (binding && unlikely(bindings->count > 1))
        binding = device_of_sender(bindings, &token->flow, &job->msg, 0, proxy->now);
    if (binding) {
        token->user = job->sender;
        token->device = binding->device;
    } else {
        identify_by_contact(proxy, job, &token->flow, token);
    }
}

/* `value` is a Contact, unless the side has a proxy that record-routes. */
static void take_named(const struct proxy *proxy, const struct sip_msg *msg, struct token *token,
                       struct str value, bool is_contact)
{
    token->flags |= is_contact ? TOKEN_CONTACT : 0;
    if (named_hop_read(proxy, msg, value, &token->flow, &token->name) && !token->name)
        token->flags |= TOKEN_NAMED;
}

static void describe_caller(const struct proxy *proxy, const struct job *job,
                            const struct sip_flow *back, struct token *token)
{
    if (token->flags & TOKEN_TRUSTED) {
        token->flow = *back;
        take_named(proxy, &job->msg, token, named_by_sender(&job->msg),
                   !sip_has(&job->msg, SIP_H_RECORD_ROUTE));
        if (unlikely(proxy->tables->contacts.any_behind_server) &&
            !identify_as(proxy, job, back, job->sender, token))
            identify_by_contact(proxy, job, back, token);
    } else {
        describe_phone(proxy, job, token);
    }
    if (unlikely(sip_has(&job->msg, SIP_H_ACCEPT)) && policy_has_store(proxy->policy) &&
        !job->msg.to.tag.len)
        token->extras = accept_of(&job->msg);
    /* The user of a served domain may yet register there, with a limit. */
    if (!token->user && job->sender_is_served)
        token->user = job->sender;
}

static bool leaves_as_sips(const struct job *job)
{
    const struct target *target = &job->target;
    bool by_route = sip_has(&job->msg, SIP_H_ROUTE) || target->path.len;

    return str_starts_nocase(target->request_uri, STR("sips:")) ||
           (by_route && !target->route && target->next->scheme == SIP_SCHEME_SIPS);
}

/*
 * Two values (RFC 5658), each with the hop on its own side. A request from either end then
 * carries, as the second of ours, the hop that it is going to.
 */
void record_route_put(struct writer *out, const struct proxy *proxy, const struct job *job,
                      const struct action *action, const struct sip_flow *back)
{
    const struct target *target = &job->target;
    bool by_css = job_has(job, API_VIA_CSS);
    /* A remedy is for this request alone. */
    const struct sip_flow *callee =
        unlikely(by_css || action->flow.transport != target->flow.transport) ? &target->flow
                                                                             : &action->flow;
    bool near = from_server(job);
    uint8_t far_side = (by_css ? callee : &action->flow)->interface;
    bool far = is_server(target->trust);
    bool secure =
        unlikely(callee->transport == SIP_TLS || back->transport == SIP_TLS) && leaves_as_sips(job);
    uint8_t call = job->msg.method == SIP_INVITE ? TOKEN_CALL : 0;
    uint32_t route = target->route && !target->to_caller ? target->route->id : 0;
    struct token ahead = {.flow = *callee,
                          .kind = TOKEN_CALLEE,
                          .flags = call | TOKEN_OWN | (far ? TOKEN_TRUSTED : 0) |
                                   (near ? TOKEN_FROM_TRUSTED : 0),
                          .device = target->device,
                          .route = route,
                          .user = target->user};
    struct token behind = {.kind = TOKEN_CALLER,
                           .flags =
                               call | (near ? TOKEN_TRUSTED : 0) | (far ? TOKEN_FROM_TRUSTED : 0),
                           .route = route};

    if (!far && !target->is_phone && !callee->listen_port)
        ahead.flow.listen_port = callee->port;
    if (unlikely(target->is_public ||
                 (target->in_dialog && target->route && target->route->is_public) ||
                 (target->in_dialog && target->token.flags & TOKEN_PUBLIC)))
        (target->to_caller && !(target->token.flags & TOKEN_PUBLIC) ? &behind : &ahead)->flags |=
            TOKEN_PUBLIC;
    describe_caller(proxy, job, back, &behind);
    put(out, STR("Record-Route: "));
    put_our_uri(out, proxy,
                (struct our_end){local_end(proxy, callee, action), far_side, callee->transport},
                secure, &ahead, job->ids.from);
    put(out, STR("\r\nRecord-Route: "));
    put_our_uri(out, proxy, our_end_toward(proxy, back, action),
                secure || job->msg.uri.scheme == SIP_SCHEME_SIPS, &behind, job->ids.from);
    put(out, STR("\r\n"));
}

/* Steps through the tokens of this dialog that the Record-Route values hold. */
struct token_reader {
    struct sip_values values;
    struct str value, above; /* this one, and the one before it */
    struct str text;
    struct token token;
    unsigned count;
    struct str published_text; /* the last that was made public, and what it became */
    struct token published;
    uint16_t respelled; /* the start of the last line that was */
};

/* Without reading the URI: the code proves more than its host could. */
static struct str user_in(struct str value)
{
    const char *user = value.p + min_u32(STR("<sip:").len, (uint32_t)value.len);
    const char *at = span(&CHARS_BASE64, user, str_end(value));

    if (likely(at < str_end(value) && *at == '@' && str_starts(value, STR("<sip:"))))
        return str_range(user, at);
    at = memchr(value.p, '@', value.len);
    const char *colon = at ? memrchr(value.p, ':', (size_t)(at - value.p)) : NULL;

    return colon ? str_range(colon + 1, at) : STR_NONE;
}

ALWAYS_INLINE bool next_token(const struct proxy *proxy, const struct job *job,
                              struct token_reader *reader)
{
    for (struct str value; sip_next_address(&reader->values, &value);) {
        reader->above = reader->value;
        reader->value = value;
        reader->text = user_in(value);
        if (likely(reader->text.len >= TOKEN_SHORTEST) &&
            likely(token_verify(reader->text, &proxy->tables->keys, job->ids.from, job->ids.from,
                                &reader->token)) &&
            likely(reader->token.kind != TOKEN_PATH))
            return likely(reader->count++ < MOST_REWRITES);
    }
    return false;
}

static void replace_token(const struct proxy *proxy, const struct job *job,
                          const struct token_reader *reader, struct sip_splice *splice)
{
    token_put(sip_splice_write(splice, reader->text), &proxy->tables->keys, &reader->token,
              job->ids.from);
    sip_splice_commit(splice);
}

/* Makes the callee's own token the one that others may have. */
static void publish(const struct proxy *proxy, const struct job *job, struct token_reader *reader,
                    struct sip_splice *splice)
{
    struct token *token = &reader->token;
    bool by_contact = !reader->above.len && !job->msg.is_request;

    token->flags &= ~TOKEN_OWN;
    /* A repeat must stay one. */
    if (unlikely(reader->published_text.len) &&
        sip_user_equal(reader->text, reader->published_text))
        *token = reader->published;
    else if (token->flags & TOKEN_TRUSTED)
        take_named(proxy, &job->msg, token,
                   by_contact ? sip_first_value(&job->msg, SIP_H_CONTACT) : reader->above,
                   by_contact);
    reader->published_text = reader->text;
    reader->published = *token;
    replace_token(proxy, job, reader, splice);
}

/* Linphone echoes "Record-route", which Twinkle takes for another header. */
static void respell(const struct sip_msg *msg, struct token_reader *reader,
                    struct sip_splice *splice)
{
    const struct str proper = STR("Record-Route");
    uint16_t line = reader->values.field.start;
    struct str name = {msg->text.p + line, proper.len};

    if (unlikely(!str_eq(name, proper)) && reader->respelled != line)
        sip_splice_replace(splice, name, proper);
    reader->respelled = line;
}

bool record_route_answer(const struct proxy *proxy, struct job *job, struct action *action)
{
    struct token_reader reader = {.values = sip_values_of(&job->msg, SIP_H_RECORD_ROUTE)};
    struct token *token = &reader.token;
    bool of_call = false;
    bool of_this_pass = false;

    while (next_token(proxy, job, &reader)) {
        respell(&job->msg, &reader, &action->payload);
        bool own = token->flags & TOKEN_OWN;
        if (likely(token->kind == TOKEN_CALLEE && token->flags & TOKEN_CALL && !of_this_pass)) {
            job->target.token = *token;
            of_call = true;
            of_this_pass = own;
        }
        if (token->kind == TOKEN_CALLEE && own) {
            publish(proxy, job, &reader, &action->payload);
        } else if (token->kind == TOKEN_CALLER && token_is_of_phone(token) && !own &&
                   sip_same_peer(&token->flow, &action->flow)) {
            token->flags |= TOKEN_OWN;
            replace_token(proxy, job, &reader, &action->payload);
        }
    }
    return of_call;
}

struct str record_route_find(const struct proxy *proxy, const struct job *job,
                             struct sip_field *line)
{
    struct token_reader reader = {.values = sip_values_of(&job->msg, SIP_H_RECORD_ROUTE)};
    bool found = next_token(proxy, job, &reader);

    *line = reader.values.field;
    return found ? reader.value : STR_NONE;
}

RARE bool record_route_caller(const struct proxy *proxy, const struct job *job,
                              struct token *caller)
{
    struct token_reader reader = {.values = sip_values_of(&job->msg, SIP_H_RECORD_ROUTE)};

    while (next_token(proxy, job, &reader)) {
        *caller = reader.token;
        if (caller->kind == TOKEN_CALLER && caller->device)
            return true;
    }
    return false;
}

void record_route_settle(const struct proxy *proxy, const struct job *job, struct action *action)
{
    struct token_reader reader = {.values = sip_values_of(&job->msg, SIP_H_RECORD_ROUTE)};

    while (next_token(proxy, job, &reader))
        if (reader.token.kind == TOKEN_CALLEE && reader.token.flags & TOKEN_OWN)
            publish(proxy, job, &reader, &action->payload);
}
