/*
 * All that a usual message passes through, as one unit. It is compiled once for AVX2 and once for
 * AVX-512, with -fwhole-program, which leaves only INGRESS visible: so the copies do not clash,
 * and the compiler may inline across them all.
 *
 * No file here may have a constructor, which would run on any CPU, or state of its own.
 */
#include "dataplane/worker/ingress.h"

#if __has_attribute(externally_visible) && !defined(ONLY_SUBMITTED)
extern const struct ingress INGRESS __attribute__((externally_visible));
#endif

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "dataplane/api/pipe.c"
#include "dataplane/net/frame.c"
#include "dataplane/net/output.c"
#include "dataplane/net/path.c"
#include "dataplane/net/udp.c"
#include "dataplane/proxy/admit.c"
#include "dataplane/proxy/branch.c"
#include "dataplane/proxy/choose.c"
#include "dataplane/proxy/dial_plan.c"
#include "dataplane/proxy/dialog.c"
#include "dataplane/proxy/ids.c"
#include "dataplane/proxy/location.c"
#include "dataplane/proxy/look_up.c"
#include "dataplane/proxy/management.c"
#include "dataplane/proxy/measure.c"
#include "dataplane/proxy/named_hop.c"
#include "dataplane/proxy/next_hop.c"
#include "dataplane/proxy/offer_answer.c"
#include "dataplane/proxy/pin.c"
#include "dataplane/proxy/proxy.c"
#include "dataplane/proxy/record_route.c"
#include "dataplane/proxy/request.c"
#include "dataplane/proxy/request_uri.c"
#include "dataplane/proxy/reservations.c"
#include "dataplane/proxy/response.c"
#include "dataplane/proxy/rewrite.c"
#include "dataplane/proxy/route.c"
#include "dataplane/proxy/saved_call.c"
#include "dataplane/proxy/settle.c"
#include "dataplane/proxy/token.c"
#include "dataplane/sip/address.c"
#include "dataplane/sip/codec.c"
#include "dataplane/sip/fields.c"
#include "dataplane/sip/ip.c"
#include "dataplane/sip/ip6_text.c"
#include "dataplane/sip/message.c"
#include "dataplane/sip/param.c"
#include "dataplane/sip/recognise.c"
#include "dataplane/sip/reply.c"
#include "dataplane/sip/sdp.c"
#include "dataplane/sip/splice.c"
#include "dataplane/sip/uri.c"
#include "dataplane/sip/uri_compare.c"
#include "dataplane/sip/vector/base64.c"
#include "dataplane/sip/vector/lines.c"
#include "dataplane/sip/via.c"
#include "dataplane/tables/calls.c"
#include "dataplane/tables/digest_index.c"
#include "dataplane/tables/keys.c"
#include "dataplane/tables/network.c"
#include "dataplane/tables/pins.c"
#include "dataplane/tables/policy.c"
#include "dataplane/tables/pool.c"
#include "dataplane/tables/trunks.c"
#include "dataplane/tables/tunnels.c"
#include "dataplane/worker/dispatch.c"
#ifndef ONLY_SUBMITTED
#include "dataplane/worker/burst.c"
#include "dataplane/worker/hand_over.c"
#include "dataplane/worker/ingress.c"
#include "dataplane/worker/spread.c"
#endif
/* NOLINTEND(bugprone-suspicious-include) */
