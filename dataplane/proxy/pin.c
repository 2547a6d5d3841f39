#include "dataplane/proxy/pin.h"

static uint64_t transaction_of(const struct job *job)
{
    return job->ids.from ^ ((uint64_t)job->msg.cseq << 32 | job->ids.attempt);
}

static struct pin pin_of(const struct job *job, uint64_t request)
{
    return (struct pin){.request = request,
                        .transaction = transaction_of(job) * 0xd6e8feb86659fd93 >> 40};
}

/*
 * A pin takes a request past the routes, so it holds for one sender and one Request-URI. One that a
 * dialog's token led to holds only with that token.
 */
static uint64_t request_of(const struct proxy *proxy, const struct job *job)
{
    const uint8_t *source = job->source.remote.bytes;
    uint64_t method = is_ack_or_cancel(&job->msg) ? SIP_INVITE : job->msg.method;
    struct hash_key key = {proxy->tables->keys.digest.k0 ^ load_le64(source) ^ method << 56 ^
                               (uint64_t)job->target.has_flow << 48,
                           proxy->tables->keys.digest.k1 ^ load_le64(source + 8)};

    return hash_digest(key, transaction_of(job), job->msg.uri.text) >> 24 | 1;
}

void pin_recall(const struct proxy *proxy, struct job *job)
{
    struct tables *tables = proxy->tables;
    struct target *target = &job->target;
    struct pin pin = pin_of(job, target->pin_request = request_of(proxy, job));

    target->pin = PIN_NONE;
    if (likely(!pins_find(pin_set_of(proxy, job), &pin)) ||
        (!is_ack_or_cancel(&job->msg) &&
         proxy->now >= ticks_after(pin.made, proxy->policy->config->transaction_timeout)))
        return;
    target->pin = pin.kept ? PIN_KEPT : PIN_SENT;
    if (pin.kept)
        return;
    job->verdict = VERDICT_NONE;
    target->kind = TARGET_HOP;
    target->flow = (struct sip_flow){
        pin.addr, target->has_flow ? target->flow.local : (struct ip_addr){{0}}, pin.port};
    target->server = pin.watched ? servers_find(&tables->servers, &target->flow) : 0;
    target->watched = target->server;
    if (pin.edit != NUMBER_EDIT_UNKNOWN)
        target->edit = pin.edit ? &tables->number_edits.list[pin.edit] : NULL;
}

static void add_pin(const struct proxy *proxy, const struct job *job, struct pin pin)
{
    pin.made = proxy->now;
    pin.invite = job->msg.method == SIP_INVITE;
    pins_add(pin_set_of(proxy, job), &pin);
}

void pin_note_sent(const struct proxy *proxy, const struct job *job, const struct action *action)
{
    const struct target *target = &job->target;
    uint32_t patience =
        api_patience(proxy->policy->config->failover, job->msg.method == SIP_INVITE);
    struct pin pin = pin_of(job, target->pin_request);

    if (is_ack_or_cancel(&job->msg) || action->flow.transport != SIP_UDP)
        return;
    if (target->watched)
        server_note_request(&proxy->tables->servers.list[target->server],
                            ticks_after(proxy->now, patience));
    if (target->pin == PIN_SENT)
        return;
    pin.addr = action->flow.remote;
    pin.port = action->flow.port;
    pin.edit = target->edit ? target->route->edit : NUMBER_UNEDITED;
    pin.watched = target->watched;
    add_pin(proxy, job, pin);
}

void pin_note_kept(const struct proxy *proxy, const struct job *job)
{
    struct pin pin = pin_of(job, job->target.pin_request);

    pin.kept = true;
    if (job->target.pin == PIN_NONE)
        add_pin(proxy, job, pin);
}

void pin_note_response(const struct proxy *proxy, const struct job *job)
{
    struct servers *servers = &proxy->tables->servers;
    struct pin pin = pin_of(job, 0);

    if (!pins_find(pin_set_of(proxy, job), &pin) || !pin.watched)
        return;
    uint16_t number = servers_find(servers, &(struct sip_flow){pin.addr, .port = pin.port});
    if (number)
        server_note_response(&servers->list[number], job->msg.status);
}
