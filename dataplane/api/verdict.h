/* Every frame and message ends in one of these. Counters and the docs come from this list. */
#pragma once

#include <stdint.h>

/* Identifier, name, the status that a request is answered with (or 0), and meaning. */
#define VERDICTS(X)                                                                                \
    X(FORWARDED, "forwarded", 0, "A request was sent on")                                          \
    X(RESPONSE_FORWARDED, "response-forwarded", 0, "A response was sent on")                       \
    X(COMPACTED, "compacted", 0, "Sent on in compact form, to fit the limit")                      \
    X(FRAGMENTED, "fragmented", 0, "Sent on in IP fragments")                                      \
    X(SENT_FOR_CONTROL, "sent-for-control", 0,                                                     \
      "A reply or a retransmission of the control process was sent")                               \
    X(OPTIONS, "options", 200, "OPTIONS to the node itself")                                       \
    X(PROBED, "probed", 0, "An OPTIONS probe was sent to a trunk's server")                        \
    X(PROBE_ANSWERED, "probe-answered", 0, "The response to a probe went to the control process")  \
    X(TRACED, "traced", 0, "A 170 Trace was sent")                                                 \
    X(TRACE_WITHHELD, "trace-withheld", 0,                                                         \
      "A 170 was over its rate or its limit, or for an untrusted interface")                       \
    X(STUN, "stun", 0, "A STUN binding request was answered")                                      \
    X(KEEP_ALIVE, "keep-alive", 0, "A datagram with no SIP in it")                                 \
    X(ACK_ABSORBED, "ack-absorbed", 0, "The ACK to a reply of our own")                            \
    X(TOO_LARGE, "too-large", 513, "The request is over the limit and no remedy makes it fit")     \
    X(TOO_LARGE_DROPPED, "too-large-dropped", 0, "A response or an ACK is over the limit")         \
    X(MALFORMED, "malformed", 400, "A malformed request; the answer is 400, 501 or 505")           \
    X(MALFORMED_DROPPED, "malformed-dropped", 0, "A malformed message that cannot be answered")    \
    X(NOT_SIP, "not-sip", 0, "A datagram on the SIP port in some other protocol")                  \
    X(FORBIDDEN, "forbidden", 403, "This node does not relay there from this interface")           \
    X(DENIED, "denied", 0, "The interface's allow or deny list keeps this source out")             \
    X(SOURCE_OVER_RATE, "source-over-rate", 503, "The source sends more than its rate")            \
    X(REPLY_WITHHELD, "reply-withheld", 0,                                                         \
      "An untrusted source has had as many replies as its rate allows")                            \
    X(NOT_FOUND, "not-found", 404, "No such user is registered here")                              \
    X(DEVICE_AWAY, "device-away", 480, "The device that a delivery is for is not registered now")  \
    X(DIALOG_GONE, "dialog-gone", 481, "The subscriber has answered an earlier NOTIFY with 481")   \
    X(AWAITS_CONTROL, "awaits-control", 0,                                                         \
      "A retransmission that only the content store can answer found control away or behind")      \
    X(NOT_ALLOWED, "not-allowed", 405, "The node itself takes only OPTIONS and REGISTER")          \
    X(BAD_SCHEME, "bad-scheme", 416, "No route takes this URI scheme")                             \
    X(BAD_EXTENSION, "bad-extension", 420, "A required extension is not supported")                \
    X(LOOP, "loop", 482, "The request would come back to this node")                               \
    X(TOO_MANY_HOPS, "too-many-hops", 483, "Max-Forwards ran out")                                 \
    X(TUNNEL_FULL, "tunnel-full", 503, "The tunnel has no room for this call")                     \
    X(TUNNEL_DOWN, "tunnel-down", 503, "The tunnel is out of service, or another node admits it")  \
    X(CALL_RATE_CAPPED, "call-rate-capped", 488, "The call asks for more than one call may have")  \
    X(SOURCE_RATE_CAPPED, "source-rate-capped", 503,                                               \
      "The source holds as much of the tunnel as it may")                                          \
    X(CALLS_FULL, "calls-full", 503, "No more calls or attempts can be tracked")                   \
    X(CALL_RESTORED, "call-restored", 0, "A confirmed call was taken in from the store")           \
    X(CALL_NOT_RESTORED, "call-not-restored", 0,                                                   \
      "A stored call has no tunnel here, no room, or a newer format")                              \
    X(NO_ROUTE, "no-route", 503, "The next hop cannot be reached")                                 \
    X(NO_TRANSPORT, "no-transport", 503, "The next hop needs a transport that is not available")   \
    X(UNRESOLVED, "unresolved", 503, "The name of the next hop does not resolve")                  \
    X(TRUNK_DRAINED, "trunk-drained", 503, "Every server of the trunk is drained")                 \
    X(CONTROL_BUSY, "control-busy", 503,                                                           \
      "The control process is away, or behind with this class of message")                         \
    X(WORKER_BUSY, "worker-busy", 0, "The worker that owns the call or the fragment is behind")    \
    X(BAD_BRANCH, "bad-branch", 0, "A response whose branch does not verify")                      \
    X(STRAY_RESPONSE, "stray-response", 0, "A response to a request of our own that is over")      \
    X(TO_REGISTRAR, "to-registrar", 0, "A REGISTER went to the registrar")                         \
    X(TO_RESOLVER, "to-resolver", 0, "A request waits for a name to resolve")                      \
    X(TO_TRANSACTION, "to-transaction", 0,                                                         \
      "A message went to a transaction in the control process")                                    \
    X(TO_CSS, "to-css", 0, "A request is to have its body moved to the content store")             \
    X(TO_AUTHENTICATOR, "to-authenticator", 0,                                                     \
      "A request waits for its credentials to be checked")                                         \
    X(TO_MANAGER, "to-manager", 0,                                                                 \
      "A message of the management dialect went to the control process")                           \
    X(TO_KERNEL, "to-kernel", 0, "A frame that is not SIP over UDP went to the kernel")            \
    X(FROM_KERNEL, "from-kernel", 0, "A frame of the kernel's was sent")                           \
    X(KERNEL_BUSY, "kernel-busy", 0,                                                               \
      "A frame for the kernel was over its rate, or its queue was full")                           \
    X(PATH_MTU_LEARNED, "path-mtu-learned", 0, "An ICMP error gave the MTU of a path")             \
    X(PATH_MTU_REFUSED, "path-mtu-refused", 0, "Such an error quoted nothing that this node sent") \
    X(SERVER_UNREACHABLE, "server-unreachable", 0,                                                 \
      "An ICMP error said that a pool's server cannot be reached")                                 \
    X(KEEP_ALIVE_SENT, "keep-alive-sent", 0, "A phone behind NAT was sent a keep-alive")           \
    X(UNKNOWN_VLAN, "unknown-vlan", 0, "No interface takes the frame's VLAN")                      \
    X(BAD_FRAME, "bad-frame", 0, "An Ethernet, IP or UDP header is wrong or cut short")            \
    X(BAD_SOURCE, "bad-source", 0, "The source address or port is one that no peer can have")      \
    X(BAD_CHECKSUM, "bad-checksum", 0, "The IP or UDP checksum is wrong")                          \
    X(UNFINISHED_CHECKSUM, "unfinished-checksum", 0,                                               \
      "The sender left the checksum to an offload that never ran, as a veth peer does")            \
    X(FRAGMENT_HELD, "fragment-held", 0, "A fragment waits for the rest of its datagram")          \
    X(FRAGMENT_DUPLICATE, "fragment-duplicate", 0, "A fragment that is already held")              \
    X(FRAGMENT_INVALID, "fragment-invalid", 0, "Fragments overlap, disagree or exceed a bound")    \
    X(FRAGMENTS_FULL, "fragments-full", 0, "Reassembly has no room, or none for this source")      \
    X(FRAGMENT_TIMEOUT, "fragment-timeout", 0, "A datagram was given up with fragments missing")   \
    X(NO_BUFFER, "no-buffer", 0, "No packet buffer was free")                                      \
    X(TX_FULL, "tx-full", 0, "The port did not take the frame")                                    \
    X(LINK_DOWN, "link-down", 0, "The port has no link, or is being reset")                        \
    X(REGISTERED, "registered", 200, "A REGISTER succeeded")                                       \
    X(CHALLENGED, "challenged", 401, "Credentials were asked for, with 401 or 407")                \
    X(BAD_CREDENTIALS, "bad-credentials", 401,                                                     \
      "The credentials are wrong or used before, and were asked for again")                        \
    X(WRONG_USER, "wrong-user", 403, "The credentials are another user's")                         \
    X(BAD_REGISTER, "bad-register", 400, "The REGISTER is malformed or out of order")              \
    X(INTERVAL_TOO_BRIEF, "interval-too-brief", 423, "The expiry asked for is too short")          \
    X(BINDINGS_FULL, "bindings-full", 503, "The node or the user has no room for another binding") \
    X(STORE_FAILED, "store-failed", 500, "The change could not be written to disk")                \
    X(REDIS_AWAY, "redis-away", 503, "The change could not be written to the shared store")        \
    X(TRANSACTIONS_FULL, "transactions-full", 503, "No more transactions can be kept")             \
    X(PACING_FULL, "pacing-full", 503, "Too many congestion-safe requests wait for the next hop")  \
    X(TIMEOUT, "timeout", 408, "The next hop did not answer a request in time")                    \
    X(FAILED_OVER, "failed-over", 0, "A request was moved to the next server of a pool")           \
    X(CONNECTION_FAILED, "connection-failed", 503,                                                 \
      "The connection to the next hop failed, or is backed up")                                    \
    X(FLOW_FAILED, "flow-failed", 480, "The phone's connection has closed, or it does not read")   \
    X(CONNECTIONS_FULL, "connections-full", 503,                                                   \
      "No room for another connection, or for its data")                                           \
    X(STREAM_BROKEN, "stream-broken", 400, "A stream could not be framed, and was closed")         \
    X(STREAM_TOO_LARGE, "stream-too-large", 513,                                                   \
      "A message on a stream is over 1 MiB, and the stream was closed")                            \
    X(INDIRECTED, "indirected", 0, "A body was stored and a reference sent in its place")          \
    X(CSS_FULL, "css-full", 0, "A body could not be stored, so the next remedy was tried")         \
    X(ADVERT_TAKEN, "advert-taken", 200, "An advert of tunnels or domains was taken in")           \
    X(ADVERT_STALE, "advert-stale", 200, "An advert was no newer than the one that is held")       \
    X(BAD_ADVERT, "bad-advert", 400, "An advert is malformed, and changed nothing")                \
    X(ADVERTS_FULL, "adverts-full", 503, "No more adverts or peers can be kept")                   \
    X(PATH_FORWARDED, "path-forwarded", 0, "An INVITE for a path holds a tunnel and was sent on")  \
    X(PATH_CONFIRMED, "path-confirmed", 0, "A 200 confirmed this node's part of a path")           \
    X(PATH_RELEASED, "path-released", 0, "A BYE or a CANCEL freed this node's part of a path")     \
    X(CALL_WITHOUT_PATH, "call-without-path", 503,                                                 \
      "No path across the network has room for the call")                                          \
    X(PATH_OVERDRAWN, "path-overdrawn", 0,                                                         \
      "A call goes on, though it needs more than its path has")                                    \
    X(PATH_ANSWER_TOO_LARGE, "path-answer-too-large", 500,                                         \
      "The 200 to a path's INVITE is over the size limit, so the path was cancelled")              \
    X(NO_PATH, "no-path", 801, "No way on has room for the reservation")                           \
    X(CANNOT_RESIZE, "cannot-resize", 802, "The new size does not fit, and the old one stands")    \
    X(HOP_FULL, "hop-full", 881, "No tunnel to the named hop has room for the rate or the burst")  \
    X(HOP_CONTENDED, "hop-contended", 881,                                                         \
      "The tunnel's last room is held for calls and paths that are still being set up")            \
    X(HOP_DOWN, "hop-down", 882, "The tunnel to the named hop is down, or that node is silent")    \
    X(NO_SUCH_TUNNEL, "no-such-tunnel", 883, "No tunnel leads to the named hop, or on from it")    \
    X(NO_SUCH_SESSION, "no-such-session", 481,                                                     \
      "The request is for no reservation that is known here")                                      \
    X(BAD_COPS, "bad-cops", 0, "A COPS message is malformed or not authentic, and changed nothing")

enum verdict {
    VERDICT_NONE, /* not yet decided */
#define X(id, name, status, meaning) VERDICT_##id,
    VERDICTS(X)
#undef X
    VERDICT_COUNT
};

/* From this one on, only the control process gives them. */
#define VERDICT_OF_CONTROL VERDICT_REGISTERED

struct verdict_info {
    const char *name;
    const char *meaning;
    unsigned status;
};

extern const struct verdict_info verdicts[VERDICT_COUNT];
