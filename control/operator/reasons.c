#include "control/operator/reasons.h"

#include "control/base/text.h"

/* NOLINTBEGIN(bugprone-suspicious-missing-comma): each entry has its index */
/* What follows the verdict's own meaning. */
static const char *const advice[VERDICT_COUNT] = {
    [VERDICT_TRACE_WITHHELD] = "See `limits.trace-rate`, and the interface's `trusted`",
    [VERDICT_DENIED] = "See the interface's `allow` and `deny`",
    [VERDICT_SOURCE_OVER_RATE] = "See the interface's `source-rate`",
    [VERDICT_REPLY_WITHHELD] = "Raise `limits.reply-rate` if many phones share that address",
    [VERDICT_NOT_FOUND] = "`sipweirctl bindings` lists who is. A number needs one of `routes` with "
                          "a `prefix`, and another server's domain must not be in `domains`",
    [VERDICT_BAD_SCHEME] = "For tel: or urn:, add one of `routes` with `match: \"*\"`",
    [VERDICT_BAD_EXTENSION] = "Proxy-Require may list only congestion-safe",
    [VERDICT_LOOP] = "See the route's `to`, and `aliases`",
    [VERDICT_TOO_MANY_HOPS] =
        "It is likely going round between this node and another; see `routes`",
    [VERDICT_TUNNEL_FULL] = "Raise its `capacity`; `sipweirctl reservations` shows what fills it",
    [VERDICT_TUNNEL_DOWN] = "See `sipweirctl tunnels`, `tunnel up` and `tunnel take`",
    [VERDICT_CALL_RATE_CAPPED] = "See the tunnel's `max-call-rate`",
    [VERDICT_SOURCE_RATE_CAPPED] = "See the tunnel's `max-source-rate`",
    [VERDICT_CALLS_FULL] = "Raise `limits.calls`",
    [VERDICT_NO_ROUTE] = "No interface has an IP route to it; see `addresses`, `gateways` and "
                         "`ip-routes`",
    [VERDICT_NO_TRANSPORT] = "A sips: request needs a route whose `to` has ;transport=tls. Only "
                             "UDP, TCP and TLS are spoken",
    [VERDICT_UNRESOLVED] = "See the route's `to`, and `dns.servers`",
    [VERDICT_TRUNK_DRAINED] = "`sipweirctl trunk up` ends that",
    [VERDICT_CONTROL_BUSY] = "See sipweir's log; an interface's `source-rate` stops a flood",
    [VERDICT_WORKER_BUSY] = "Add a CPU to `workers`",
    [VERDICT_BAD_BRANCH] = "Its request did not pass this node, or something has changed its Via",
    [VERDICT_FORBIDDEN] =
        "For callers who are no users, see the route's `open`, or a trunk's `sources`",
    [VERDICT_LINK_DOWN] = "See `sipweirctl ports`, and the cable",
    [VERDICT_BAD_CHECKSUM] = "Something on the way has damaged it",
    [VERDICT_UNFINISHED_CHECKSUM] = "At the sender, run `ethtool -K DEVICE tx off`",
    [VERDICT_FRAGMENTS_FULL] = "Raise `limits.fragments`",
    [VERDICT_FRAGMENT_TIMEOUT] = "They were lost before this node, or came after "
                                 "`timers.reassembly`. The sender can use TCP instead",
    [VERDICT_BAD_CREDENTIALS] = "`sipweirctl user add` sets a password; see `registrar.auth`",
    [VERDICT_WRONG_USER] = "The phone's authentication name must be the user in its address",
    [VERDICT_INTERVAL_TOO_BRIEF] = "See `registrar.min-expires`",
    [VERDICT_BINDINGS_FULL] = "See `limits.bindings` and `registrar.max-contacts`",
    [VERDICT_STORE_FAILED] = "See sipweir's log, and the room in `state-dir`",
    [VERDICT_REDIS_AWAY] = "See `redis.server`, and `sipweirctl status`",
    [VERDICT_TRANSACTIONS_FULL] = "See `limits.transactions` and `limits.transaction-memory`",
    [VERDICT_PACING_FULL] = "See `limits.pacing-queue`, and the interface's `congestion-managed`",
    [VERDICT_TIMEOUT] = "See that it is up and can reach this node; the wait is "
                        "`timers.transaction`, or `timers.timer-c` once it rings",
    [VERDICT_CONNECTION_FAILED] = "See that it listens there, and for TLS `tls.ca`",
    [VERDICT_FLOW_FAILED] = "It can be reached again once it registers",
    [VERDICT_CONNECTIONS_FULL] = "See `limits.connections`, `limits.connections-per-source` and "
                                 "`limits.stream-buffers`",
    [VERDICT_STREAM_BROKEN] = "On a stream each message needs a right Content-Length. TLS belongs "
                              "on `tls-port`",
    [VERDICT_CSS_FULL] = "See `css.quota` and `css.source-quota`",
    [VERDICT_CALL_WITHOUT_PATH] = "See `sipweirctl topology`, and the route's `path`",
    [VERDICT_HOP_FULL] = "See the tunnel's `capacity` and `max-burst`",
    [VERDICT_HOP_DOWN] = "See `sipweirctl tunnels`, and `peers`",
    [VERDICT_NO_SUCH_TUNNEL] = "See each tunnel's `to`",
};

/* These take the place of both. */
static const char *const causes[API_CAUSE_COUNT] = {
    [API_CAUSE_NO_RULE] = "The Request-URI's host is not in `domains`, and none of `routes` takes "
                          "it by its `match`, `prefix` and `from`. An untrusted sender is not "
                          "relayed anywhere else",
    [API_CAUSE_NO_ROUTE_SET] = "It is inside a dialog, but has no Route from this node's "
                               "Record-Route. The sender has left that out, a SIP ALG has changed "
                               "it, or the dialog did not begin through this node",
    [API_CAUSE_FOREIGN_ROUTE] = "Its Route header names another hop, which an untrusted sender may "
                                "not choose. If that is a name of this node, add it to `aliases`; "
                                "else see the interface's `trusted`",
    [API_CAUSE_BAD_TOKEN] = "Its Route header names this node, but is not the Record-Route or Path "
                            "that this node gave for this dialog and sender. A peer has changed "
                            "that or the tags, or it is from a node with another secret: see "
                            "`state-dir` and `redis`",
    [API_CAUSE_LEAKED_TOKEN] = "Its Route headers would show the phone a Record-Route that only "
                               "the far side may have",
    [API_CAUSE_TRUSTED_ADDRESS] = "Its source address belongs to a trunk or behind a `trusted` "
                                  "interface, but it came in by another. See the interfaces' "
                                  "`addresses`, `gateways` and `ip-routes`",
    [API_CAUSE_ADVERT] = "Only a management node takes an advert, from a `trusted` interface; see "
                         "`node`",
    [API_CAUSE_OWN_ADDRESS] = "The Request-URI names this node itself, and no registered user or "
                              "route goes with that. See `domains`, and `routes` with "
                              "`match: \"*\"`",
};
/* NOLINTEND(bugprone-suspicious-missing-comma) */

const char *limit_name(enum api_cause cause)
{
    static const char *const names[API_CAUSE_COUNT] = {
        [API_CAUSE_MTU] = "the interface's `mtu`, or a smaller one on the path",
        [API_CAUSE_INTERFACE_LIMIT] = "the interface's `max-size`",
        [API_CAUSE_TRUNK_LIMIT] = "the `max-size` of the trunk that has that address",
        [API_CAUSE_ROUTE_LIMIT] = "the route's `max-size`",
        [API_CAUSE_TARGET_LIMIT] = "the target's own max-size, or its 413",
        [API_CAUSE_TRANSPORT_LIMIT] = "the most that a stream carries",
    };
    return cause < API_CAUSE_COUNT ? names[cause] : NULL;
}

const char *interface_name(const struct config *config, const struct sip_flow *flow)
{
    return ip_is_set(&flow->remote) && flow->interface < config->interfaces->len
               ? INTERFACE(config, flow->interface)->name.text
               : NULL;
}

static void append_size(GString *words, const struct api_refusal *refusal)
{
    const char *whose = limit_name(refusal->why.cause);
    bool is_targets = refusal->why.cause == API_CAUSE_TARGET_LIMIT;

    g_string_append_printf(words, "It would leave with %u bytes and the limit is %u%s%s. ",
                           refusal->measure.size, refusal->measure.limit, whose ? ", from " : "",
                           whose ? whose : "");
    if (refusal->verdict == VERDICT_TOO_LARGE)
        g_string_append_printf(words,
                               "The `oversize` of its route, trunk or interface has no remedy "
                               "that makes it fit; %s",
                               is_targets ? "only compact and indirect can"
                                          : "try adding tcp or fragment");
    else if (is_targets)
        g_string_append(words, "Only compact in the interface's `oversize` could make it fit");
    else
        g_string_append(words, "To send it even so, give the interface "
                               "`oversize-response: fragment`");
}

static void append_cause(GString *words, const struct api_refusal *refusal)
{
    const struct api_why *why = &refusal->why;
    enum verdict verdict = refusal->verdict;

    if ((verdict == VERDICT_TOO_LARGE || verdict == VERDICT_TOO_LARGE_DROPPED) &&
        refusal->measure.limit) {
        append_size(words, refusal);
    } else if (why->cause < API_CAUSE_COUNT && causes[why->cause]) {
        g_string_append(words, causes[why->cause]);
    } else if (why->fault &&
               (verdict == VERDICT_MALFORMED || verdict == VERDICT_MALFORMED_DROPPED)) {
        g_string_append(words, sip_fault_text(why->fault));
    } else {
        append(words,
               *refusal->detail ? API_FIELD(refusal->detail) : str_of(verdicts[verdict].meaning));
        if (*why->tunnel)
            g_string_append_printf(words, ": %u kbit/s in tunnel %.*s", why->rate,
                                   STR_FMT(API_FIELD(why->tunnel)));
        if (advice[verdict] && !(verdict == VERDICT_NOT_FOUND && *refusal->detail))
            g_string_append_printf(words, ". %s", advice[verdict]);
    }
}

char *reason_of(const struct config *config, const struct api_refusal *refusal)
{
    const struct sip_flow *toward = &refusal->why.toward;
    g_autoptr(GString) words = g_string_new(NULL);
    const char *by = refusal->measure.limit ? interface_name(config, toward) : NULL;
    char host[IP_TEXT_SIZE];

    append_cause(words, refusal);
    if (ip_is_set(&toward->remote))
        g_string_append_printf(words, ". It was for %s:%u%s%s",
                               ip_format_host(&toward->remote, host).p, toward->port,
                               by ? ", by interface " : "", by ? by : "");
    return text_printable(text_of(words));
}
