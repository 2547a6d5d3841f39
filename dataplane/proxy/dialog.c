#include "dataplane/proxy/dialog.h"

#include "dataplane/proxy/location.h"
#include "dataplane/proxy/named_hop.h"
#include "dataplane/proxy/record_route.h"

#define LONGEST_SUBSCRIPTION (7 * 86400)

/*
 * `tag` is the side's own. A dialog that passes this node twice has the same tags both times, so a
 * phone is also known by the flow that it began with.
 */
static uint64_t move_key(const struct proxy *proxy, uint64_t tag, const struct sip_flow *phone)
{
    static const struct sip_flow trusted;
    const struct sip_flow *flow = phone ? phone : &trusted;

    return digest_address(&proxy->tables->keys, tag ^ ((uint64_t)flow->port << 2 | flow->transport),
                          &flow->remote) |
           1;
}

static uint64_t move_key_of(const struct proxy *proxy, uint64_t tag, const struct token *side)
{
    return move_key(proxy, tag, token_is_of_phone(side) ? &side->flow : NULL);
}

static const struct api_move *find_move(const struct proxy *proxy, uint64_t key)
{
    return table_find(&proxy->tables->moves, key, proxy->now);
}

static bool has_any_moved(const struct proxy *proxy)
{
    return atomic_load_explicit(&proxy->tables->move_count, memory_order_relaxed);
}

static const struct api_move *move_of_target(const struct proxy *proxy, const struct job *job)
{
    const struct token *token = &job->target.token;

    return unlikely(has_any_moved(proxy)) &&
                   (token_is_of_phone(token) || token->flags & TOKEN_CONTACT)
               ? find_move(proxy, move_key_of(proxy, job->ids.to, token))
               : NULL;
}

const struct api_binding *dialog_locate(const struct proxy *proxy, struct job *job)
{
    struct target *target = &job->target;
    const struct api_bindings *bindings = bindings_in(job->user);
    const struct api_binding *binding =
        target->token.device && target->is_phone
            ? binding_of_device(bindings, target->token.device, proxy->now)
            : NULL;
    const struct api_move *move = move_of_target(proxy, job);

    /* RFC 3261 §26.2.2 */
    if (unlikely(job->msg.uri.scheme == SIP_SCHEME_SIPS) && target->flow.transport == SIP_TLS) {
        binding = binding && binding->flow.transport == SIP_TLS ? binding : NULL;
        move = move && move->flow.transport == SIP_TLS ? move : NULL;
    }
    if (move && (!binding || binding->stamp == move->stamp)) {
        target->flow = move->flow;
        target->token.name = move->name;
        target->token.flags |= target->is_phone ? 0 : TOKEN_NAMED;
    } else if (binding) {
        target->flow = binding_flow(bindings, binding);
    }
    return binding;
}

static void propose(const struct proxy *proxy, struct action *action, struct api_move move,
                    uint32_t seconds)
{
    move.made = proxy->now;
    move.expires = ticks_after(proxy->now, seconds);
    action->moves[action->move_count++] = move;
}

static bool is_same_move(const struct api_move *a, const struct api_move *b)
{
    return sip_same_peer(&a->flow, &b->flow) && a->name == b->name && a->stamp == b->stamp;
}

/*
 * The request that made a move was kept, so its retransmissions must be too. And a dialog that goes
 * on needs its move for longer.
 */
static bool needs_renewal(const struct proxy *proxy, const struct api_move *move)
{
    return proxy->now < ticks_after(move->made, proxy->policy->config->transaction_timeout) ||
           proxy->now - move->made > (move->expires - move->made) / 2;
}

/* How much longer the subscription that a request or a 2xx refreshes will last. */
static uint32_t subscription_seconds(const struct sip_msg *msg, uint32_t otherwise)
{
    struct str state = sip_value_named(msg, STR("Subscription-State"));
    const char *params = state.len ? memchr(state.p, ';', state.len) : NULL;
    struct str given = params ? sip_find_param(str_range(params, str_end(state)), STR("expires"))
                              : sip_value(msg, SIP_H_EXPIRES);

    return str_starts_nocase(state, STR("terminated"))
               ? 0
               : min_u32(str_leading_u32(given, otherwise), LONGEST_SUBSCRIPTION);
}

/*
 * `differs` from the token. With the table full the dialog stays where it was, and subscriptions,
 * which need no password, leave half of it to calls.
 */
static void propose_if_new(const struct proxy *proxy, const struct job *job, struct action *action,
                           const struct api_move *move, bool differs, bool of_call)
{
    const struct tables *tables = proxy->tables;
    const struct api_policy *policy = proxy->policy->config;
    const struct api_move *known = has_any_moved(proxy) ? find_move(proxy, move->key) : NULL;

    if (known ? of_call && is_same_move(known, move) && !needs_renewal(proxy, known)
              : !differs || tables->move_count >= tables->most_moves / (of_call ? 1 : 2))
        return;
    propose(proxy, action, *move,
            of_call ? policy->longest_call
                    : subscription_seconds(&job->msg, policy->longest_call) +
                          policy->transaction_timeout);
}

static void propose_phone(const struct proxy *proxy, const struct job *job, struct action *action,
                          const struct token *side)
{
    const struct api_binding *binding =
        side->device
            ? binding_of_device(table_find(&proxy->tables->bindings, side->user, proxy->now),
                                side->device, proxy->now)
            : NULL;
    struct api_move move = {.key = move_key_of(proxy, job->ids.from, side),
                            .flow = record_route_phone_flow(job),
                            .stamp = binding ? binding->stamp : 0};
    bool is_reached = sip_same_peer(&move.flow, binding ? &binding->flow : &side->flow);

    propose_if_new(proxy, job, action, &move,
                   !is_reached || !sip_same_peer(&move.flow, &side->flow),
                   side->flags & TOKEN_CALL);
}

/* A server opens a connection from any port, and is the same as long as it listens on one. */
static bool is_same_server(const struct sip_flow *a, const struct sip_flow *b)
{
    if (a->transport == SIP_UDP || a->transport != b->transport)
        return sip_same_peer(a, b);
    return ip_eq(&a->remote, &b->remote) && (a->listen_port ? a->listen_port : a->port) ==
                                                (b->listen_port ? b->listen_port : b->port);
}

static void propose_trusted(const struct proxy *proxy, const struct job *job, struct action *action,
                            const struct token *side)
{
    const struct sip_msg *msg = &job->msg;
    /*
     * A callee's own token was made before it had named anything. Its move counts only if that was
     * a Contact, so none is made for each NOTIFY that comes through a proxy.
     */
    bool by_contact = side->flags & TOKEN_OWN
                          ? msg->method != SIP_NOTIFY || !sip_second_via(msg).len
                          : side->flags & TOKEN_CONTACT;
    struct api_move move = {.key = move_key_of(proxy, job->ids.from, side),
                            .flow = sip_via_return_flow(&msg->via, &job->source)};

    if (!by_contact || sip_has(msg, SIP_H_RECORD_ROUTE) || !sip_has(msg, SIP_H_CONTACT))
        return;
    named_hop_read(proxy, msg, sip_first_value(msg, SIP_H_CONTACT), &move.flow, &move.name);
    if (named_hop_is_on_side(proxy, &move.flow, &side->flow))
        propose_if_new(proxy, job, action, &move,
                       move.name != side->name || !is_same_server(&move.flow, &side->flow),
                       side->flags & TOKEN_CALL);
}

/* A move has only to outlast the BYE's retransmissions. */
static void propose_end(const struct proxy *proxy, struct action *action,
                        const struct api_move *move)
{
    if (move)
        propose(proxy, action, *move, proxy->policy->config->transaction_timeout);
}

void dialog_propose_moves(const struct proxy *proxy, const struct job *job, struct action *action)
{
    enum sip_method method = job->msg.method;
    bool refreshes = method == SIP_INVITE || method == SIP_UPDATE || method == SIP_SUBSCRIBE;
    struct token side;

    if (!(method == SIP_BYE ? has_any_moved(proxy) : refreshes || method == SIP_NOTIFY) ||
        !token_verify(job->target.sender_token, &proxy->tables->keys, job->ids.to, job->ids.from,
                      &side) ||
        side.kind == TOKEN_PATH || side.kind == job->target.token.kind)
        return;
    bool trusted = from_server(job);
    bool is_phone = token_is_of_phone(&side) && side.flags & TOKEN_OWN && !trusted;
    if (method == SIP_BYE) {
        propose_end(proxy, action, move_of_target(proxy, job));
        propose_end(proxy, action, find_move(proxy, move_key_of(proxy, job->ids.from, &side)));
    } else if (side.flags & TOKEN_TRUSTED && trusted) {
        propose_trusted(proxy, job, action, &side);
    } else if (is_phone && refreshes) {
        propose_phone(proxy, job, action, &side);
    }
}

void dialog_propose_answerer(const struct proxy *proxy, const struct job *job,
                             struct action *action)
{
    struct api_move move = {.key = move_key(proxy, job->ids.to, NULL), .flow = job->source};
    /* A subscription may be inside a call, whose move must not end with it. */
    bool of_call = job->msg.method != SIP_SUBSCRIBE || find_move(proxy, move.key);

    /* The request went to where the side was, and the response has come from there. */
    if (named_hop_read(proxy, &job->msg, sip_first_value(&job->msg, SIP_H_CONTACT), &move.flow,
                       &move.name))
        propose_if_new(proxy, job, action, &move, true, of_call);
}
